"""One chain's warm-up under the block Metropolis kernel, on its own: to weigh a model before it is sampled."""

from typing import NamedTuple

import numpy as np

from tvp_models.inference import wide_passes
from tvp_models.inference.block_metropolis import MOST_ROUNDS, REMEMBERED, ROUND, Chain, Runner
from tvp_models.inference.chains import Sampling
from tvp_models.inference.driver import Run
from tvp_models.inference.mode_search import Calling, Density
from tvp_models.numerics import independence
from tvp_models.numerics.independence import Proposal, Weighted
from tvp_models.numerics.modes import find_modes, modes_near

TO_WEIGH, TO_SAMPLE = 50, 600  # effective points behind a proposal
_FEWEST_OWN = 20
_FIRST_SPREAD = 1.2  # for sites whose priors are about standard normal
_ALIKE = 0.5  # of an earlier pilot's efficiency, from which its points go on counting
_LONG = 1000  # rows, from which a second core saves more than the compilation of half a round costs


class Pilot(NamedTuple):
    chain: Chain
    rounds: int
    log_evidence: float  # in the model's units

    @property
    def best(self) -> np.ndarray:
        """The point of its last round with the highest density."""
        points, log_densities = self.chain.last
        return points[log_densities.argmax()]


def fly(sampling: Sampling, earlier: Pilot | None, wanted: float) -> Calling[Pilot]:
    """Until `wanted` effective points stand behind the proposal. `earlier` is of this posterior or of one like it."""
    density = Density(sampling, ROUND // 2 if sampling.rows > _LONG else ROUND, "pilot")
    before = earlier.rounds if earlier else 0
    rng = np.random.default_rng([sampling.settings.seed or 0, 0, before + 1])
    if earlier is None:
        reals, indicators, *_ = wide_passes.sizes_of(sampling.sampler.ssm, sampling.data)  # type: ignore[attr-defined]
        modes = yield from density.modes(find_modes(reals), reals, indicators)
        chain = Chain(rng, independence.with_modes(Proposal.broad(reals, indicators, _FIRST_SPREAD), modes), modes)
    else:
        chain = Chain(rng, earlier.chain.proposal, earlier.chain.modes)
        if len(chain.modes) > 1 and wanted == TO_WEIGH:  # they have moved, and another may be the heaviest
            search = modes_near([mode.point for mode in chain.modes])
            chain.modes = yield from density.modes(search, len(chain.modes[0].point), chain.proposal.chances.shape[1])
            chain.proposal = independence.keeping_modes(chain.proposal, chain.modes)
    rounds = list[Weighted]()
    most = MOST_ROUNDS if wanted == TO_WEIGH else MOST_ROUNDS // 2  # what is left to learn, all chains do together
    while len(rounds) < most and (_effective(rounds) < _FEWEST_OWN or _effective(chain.samples) < wanted):
        points = chain.proposed()
        densities = yield from density.at(points)
        rounds.append(chain.weighed(points, densities))
        if earlier and len(rounds) == 1 and rounds[0].efficiency >= _ALIKE * earlier.chain.efficiency:
            chain.samples = [*earlier.chain.samples]
        chain.tune(points, densities)
    chain.efficiency = float(np.median([sample.efficiency for sample in rounds[-3:]]))
    good = [sample for sample in rounds if sample.efficiency >= chain.efficiency / 2]
    log_evidence = independence.log_mean_weight(Weighted.pooled(good).log_weights)[0]
    return Pilot(chain, before + len(rounds), log_evidence)


def run_after(pilot: Pilot, sampling: Sampling, worth: int) -> Calling[Run | None]:
    """All chains take the pilot's proposal, and thin to the ESS of `worth` draws.

    It does not hand over to the sweep, which on a long series would take many times as long.
    """
    runner = Runner(sampling, pilot.chain.proposal, worth)
    for chain in runner.chains:
        chain.samples, chain.last, chain.modes = pilot.chain.samples, pilot.chain.last, pilot.chain.modes
        chain.start()
    return (yield from runner.run(pilot.rounds, insists=True))


def _effective(samples: list[Weighted]) -> float:
    """Without the one point that even the worst round has."""
    return sum(sample.efficiency * len(sample.points) - 1 for sample in samples[-REMEMBERED:])
