"""The weights of the members, from pilot runs that take turns with a search for outliers and breaks."""

from collections.abc import Mapping

import numpy as np

from tvp_models.inference.block.pilot import TO_WEIGH, Pilot, fly
from tvp_models.inference.group import Group
from tvp_models.inference.settings import Settings
from tvp_models.models.auto import interventions
from tvp_models.models.auto.interventions import Interventions
from tvp_models.models.auto.members import Candidates, Member
from tvp_models.models.auto.scales import COUNT, ROOT, Scale
from tvp_models.models.fitting import Fitting, Job

TEMPER = 0.3  # no member is the true model, so the weights take only this power of the marginal likelihood
_LEAST_WEIGHT = 0.15
_HOPELESS = 1e-3  # once the worst outliers are out of the way, a scale with less weight will not catch up
_MOST_SEARCHES = 2


class Weighing:
    """Of one series. When it `is_settled`, it has the `members` that matter, the heaviest first.

    Attributes:
        found: what stands out in the series.
        due: the scales that still need a pilot, given that.
    """

    def __init__(self, candidates: Candidates, settings: Settings) -> None:
        self.candidates, self.settings, self.found = candidates, settings, Interventions()
        self.is_settled = candidates.scales[0].name == COUNT
        self.members = [candidates.member(candidates.scales[0])] if self.is_settled else []
        self.due = list(candidates.scales)
        self._pilots: dict[Scale, Pilot | None] = {}
        self._searches = 0

    def next_member(self) -> Member:
        """With the pilot that its own is to start from, if there is any."""
        scale = self.due.pop(0)
        earlier = self._pilots.get(scale, self.members[0].pilot if self.members else None)
        return self.candidates.member(scale, self.found)._replace(pilot=earlier)

    def take(self, member: Member) -> None:
        """With its own pilot."""
        self.members.append(member)
        if self.due:
            return
        members, known = self._with_weights(), self.found
        leader = members[0]
        assert leader.pilot
        if self._searches < _MOST_SEARCHES and self.candidates.design.index.is_unique:
            self.found = interventions.search(leader.bound.ssm, leader.bound.arrays, leader.pilot.best, known)
        self.is_settled = self.found == known
        self.members = _those_that_matter(members) if self.is_settled else []
        self.due = [member.scale for member in members if not self._searches or member.weight > _HOPELESS]
        self._pilots = {member.scale: member.pilot for member in members}
        self._searches += 1

    def _with_weights(self) -> list[Member]:
        def evidence(member: Member) -> float:
            """Of y, given its first value, on which the first level's prior is centred."""
            assert member.pilot
            y = self.candidates.design.y[~np.isnan(member.bound.design.y)][1:]
            return member.pilot.log_evidence + np.log(member.scale.slope(y) / member.bound.scaling.y_scale).sum()

        tempered = TEMPER * np.array([evidence(member) for member in self.members])
        weights = np.exp(tempered - np.logaddexp.reduce(tempered))
        return [self.members[at]._replace(weight=float(weights[at])) for at in np.argsort(-weights, kind="stable")]


def weigh(weighings: Mapping[Job, Weighing], fitting: Fitting) -> None:
    """Settle all. Each round flies one pilot for every series that still needs one."""
    while jobs := [job for job, weighing in weighings.items() if not (weighing.is_settled or job.error)]:
        members = fitting.each(jobs, lambda job: weighings[job].next_member())
        members = piloted(members, TO_WEIGH, fitting)
        fitting.each(members, lambda job, members=members: weighings[job].take(members[job]))  # type: ignore[misc]


def piloted(members: Mapping[Job, Member], wanted: float, fitting: Fitting) -> dict[Job, Member]:
    """Each with a new pilot, which starts from the one that it has. Either all have one, or none does."""

    def fly_together(group: Group, jobs: list[Job]) -> list[Pilot]:
        return fly(group, [pilot for job in jobs if (pilot := members[job].pilot)], wanted)

    if fitting.bar is not None:
        fitting.bar.set_description_str("pilot runs")
    samplings = fitting.each(members, lambda job: members[job].for_a_pilot(fitting.settings_of(job)))
    return {
        job: members[job]._replace(pilot=pilot) for job, pilot in fitting.in_groups(samplings, fly_together).items()
    }


def _those_that_matter(members: list[Member]) -> list[Member]:
    kept = [member for member in members if member.weight >= _LEAST_WEIGHT]
    if len(kept) == 3:  # the root's forecasts lie between the other two's
        kept = [member for member in kept if member.scale.name != ROOT]
    total = sum(member.weight for member in kept)
    return [member._replace(weight=member.weight / total) for member in kept]
