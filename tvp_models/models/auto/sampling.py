"""Sampling the members that matter. Each keeps about its share of the draws, thinned to be worth all of them."""

import math
from collections.abc import Mapping
from dataclasses import replace

from tvp_models.inference.block.chains import BlockChains
from tvp_models.inference.block.pilot import TO_SAMPLE
from tvp_models.inference.draws import Run
from tvp_models.inference.group import Group, Sampling
from tvp_models.inference.lanes import stacked
from tvp_models.inference.run import CTRL_C, Chains, run
from tvp_models.inference.sweeps import Sweeps
from tvp_models.models.auto.members import Member
from tvp_models.models.auto.weighing import Weighing, piloted
from tvp_models.models.fitting import Fitting, Job

_FEWEST_DRAWS = 500  # of a member, so that it can be read on its own
_MOST_PATH_VALUES, _FEWEST_PATHS = 2_000_000, 50  # of one variable over all chains; and in one chain


def sample_members(weighings: Mapping[Job, Weighing], fitting: Fitting) -> dict[Job, list[Member]]:
    """Each series' members with their results: the heaviest of all series together, and then the others.

    Ctrl-C keeps the heaviest alone, if it has draws.
    """
    heaviest = _sampled(
        {job: weighing.members[0] for job, weighing in weighings.items() if not job.error}, weighings, fitting
    )
    second = {
        job: weighings[job].members[1]._replace(pilot=first.pilot)
        for job, first in heaviest.items()
        if len(weighings[job].members) > 1 and first.result and first.result.settings.get("stopped_by") != CTRL_C
    }
    try:
        second = _sampled(second, weighings, fitting)
    except KeyboardInterrupt:
        second = {}
        for first in heaviest.values():
            assert first.result
            first.result.settings["stopped_by"] = CTRL_C
    return {
        job: [first, second[job]] if job in second else [first._replace(weight=1.0)] for job, first in heaviest.items()
    }


def paths_in_all(weighing: Weighing, fitting: Fitting) -> int | None:
    """How many draws of each chain of the average have whole paths. None means all."""
    settings = weighing.settings
    affordable = max(_MOST_PATH_VALUES // (settings.chains * len(weighing.candidates.design.y)), _FEWEST_PATHS)
    wanted = fitting.path_draws if _takes_blocks(weighing.members[0], fitting) else fitting.paths_kept
    count = min(wanted or affordable, affordable)
    return count if count < settings.draws else None


def _sampled(members: dict[Job, Member], weighings: Mapping[Job, Weighing], fitting: Fitting) -> dict[Job, Member]:
    members |= piloted({job: one for job, one in members.items() if _takes_blocks(one, fitting)}, TO_SAMPLE, fitting)

    def paths_of(job: Job) -> int | None:
        in_all = paths_in_all(weighings[job], fitting)
        return in_all and max(math.ceil(members[job].weight * in_all), 2)

    def sampling(job: Job) -> Sampling:
        member, settings = members[job], members[job].settings(weighings[job].settings)
        settings.time_limit = settings.time_limit and settings.time_limit * member.weight
        if not _takes_blocks(member, fitting):
            return member.model.sampling(member.bound, settings, paths_of(job))
        share = math.ceil(4 * member.weight - 1e-9) / 4  # forecasts are compiled for each number of draws
        fewer = replace(settings, draws=max(math.ceil(share * settings.draws), min(_FEWEST_DRAWS, settings.draws)))
        wanted = member.model.sampling(member.bound, fewer, paths_in_all(weighings[job], fitting))
        return wanted._replace(worth=settings.draws)

    def sample(group: Group, jobs: list[Job]) -> list[Run]:
        tunings = [
            pilot.tuning for job in jobs if _takes_blocks(members[job], fitting) and (pilot := members[job].pilot)
        ]
        chains: Chains = BlockChains(group, stacked(tunings)) if tunings else Sweeps(group)
        return [finished for finished in run(chains, fitting.bar) if finished]

    def finish(job: Job) -> Member:
        member, seed = members[job], members[job].settings(weighings[job].settings).seed
        return member._replace(result=member.model.unlabelled(member.bound, runs[job], seed, fitting, paths_of(job)))

    runs = fitting.in_groups(fitting.each(members, sampling), sample)
    return fitting.each(runs, finish)


def _takes_blocks(member: Member, fitting: Fitting) -> bool:
    """A member for counts has no pilot."""
    return member.pilot is not None and fitting.settings.sampler == "gibbs"
