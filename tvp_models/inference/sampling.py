"""Which kernel samples a group."""

from tqdm import tqdm

from tvp_models.inference.block import chains as block
from tvp_models.inference.block.chains import BlockChains
from tvp_models.inference.draws import Run
from tvp_models.inference.group import Group
from tvp_models.inference.run import Chains, run
from tvp_models.inference.sweeps import Sweeps


def chains_for(group: Group) -> Chains:
    return BlockChains(group) if block.suits(group.first) else Sweeps(group)


def sample(group: Group, bar: tqdm | None = None) -> list[Run]:
    """Where the block kernel gives up, the sweep goes on from where its chains are."""
    chains = chains_for(group)
    runs = run(chains, bar)
    if isinstance(chains, BlockChains) and (left := [at for at, finished in enumerate(runs) if finished is None]):
        samplings = [group.samplings[at]._replace(memory=chains.memory(at)) for at in left]
        for at, finished in zip(left, run(Sweeps(Group(samplings, group.lanes)), bar), strict=True):
            runs[at] = finished
    return [finished for finished in runs if finished]
