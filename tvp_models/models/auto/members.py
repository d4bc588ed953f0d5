"""The members: one structural model on each scale, and the pilot runs that weigh them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from tvp_models.components.base import Component
from tvp_models.components.damped import DampedTrend, Swings
from tvp_models.components.holiday_effects import RegressionHoliday
from tvp_models.data.arrays import rounded_up
from tvp_models.data.design import Design
from tvp_models.data.formula import as_term, split_formula
from tvp_models.errors import collecting
from tvp_models.inference.block_metropolis import Calling
from tvp_models.inference.chains import Sampling
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.pilot import TO_WEIGH, Pilot, fly
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.auto import interventions, seasons
from tvp_models.models.auto.interventions import Interventions
from tvp_models.models.auto.scales import COUNT, ROOT, Scale
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.model import Structural
from tvp_models.observation.counts import NegativeBinomial
from tvp_models.observation.families import Gaussian
from tvp_models.priors.half_normal import RelativeHalfNormal

if TYPE_CHECKING:
    from tvp_models.models.auto.model import AutoStructural

TEMPER = 0.3  # no member is the true model, so the weights take only this power of the marginal likelihood
_LEAST_WEIGHT = 0.15
_ROWS_FOR_TWO_LAGS = 192  # with one, a long series takes gradual swings for lasting changes of the slope
_MOST_SEARCHES = 2
_COST_OF_COUNTS = 10.0
# Most of a small count's change is noise, so its signal gets tighter priors.
_TREND_OF_COUNTS = DampedTrend(
    level_prior=RelativeHalfNormal(0.1), slope_prior=RelativeHalfNormal(0.02), drift_prior=RelativeHalfNormal(0.01)
)
_SEASON_OF_COUNTS = 0.1


class Member(NamedTuple):
    scale: Scale
    model: Structural
    bound: BoundStructural
    pilot: Pilot | None = None
    weight: float = 1.0

    def sampling(self, settings: Settings) -> Sampling:
        seeded = replace(settings, seed=derived_seed(settings.seed, self.scale.name), device=settings.device)  # type: ignore[attr-defined]
        return Sampling(Gibbs(self.bound.ssm), self.bound.arrays, len(self.bound.index), seeded)


@dataclass(frozen=True)
class Candidates:
    """The possible members. `design` is the model's formula on the data."""

    auto: "AutoStructural"
    design: Design
    scales: Sequence[Scale]
    pad_to: Callable[[int], int] = int

    def member(self, scale: Scale, found: Interventions = Interventions()) -> Member:
        design, is_count = self.design, scale.name == COUNT
        table, y = design.given, design.y.copy()
        if found.outliers:
            y[list(found.outliers)] = np.nan
            aside = table.index.isin(design.index[list(found.outliers)])
            table = table.assign(**{column: table[column].mask(aside) for column in design.formula.outputs})
        left, right = split_formula(self.auto.formula)
        if scale.floor:
            left = scale.left_side(as_term(design.target))
        model = Structural(
            f"{left} ~ {right}",
            self._components(scale, y, design.index[list(found.breaks)]),
            family=NegativeBinomial() if is_count else Gaussian(),
            regression_prior=RelativeHalfNormal(),
            sigma_prior=None if is_count else RelativeHalfNormal(),
            functions=self.auto.functions,
            calendar=self.auto.calendar,
        )
        with collecting([]):  # the design has the same warnings
            return Member(scale, model, model.bind(table).padded(rounded_up(self.pad_to(len(y)))))

    def weighed(self, settings: Settings) -> Calling[tuple[list[Member], Interventions]]:
        """Those that matter, the heaviest first, and what was found to stand out."""
        found, scales = Interventions(), self.scales
        if scales[0].name == COUNT:
            return [self.member(scales[0])], found
        pilots = dict[Scale, Pilot | None]()
        for search in range(_MOST_SEARCHES + 1):
            members = list[Member]()
            for scale in scales:
                member = self.member(scale, found)
                earlier = pilots.get(scale, members[0].pilot if members else None)
                members.append(member._replace(pilot=(yield from fly(member.sampling(settings), earlier, TO_WEIGH))))
            members = self._with_weights(members)
            pilots = {member.scale: member.pilot for member in members}
            pilot, known = members[0].pilot, found
            assert pilot
            if search < _MOST_SEARCHES and self.design.index.is_unique:
                found = yield from interventions.search(members[0].sampling(settings), pilot.best, known)
            if found == known:
                break
            # Once the worst are out of the way, a scale that is still far behind will not catch up.
            scales = [member.scale for member in members if not search or member.weight > 1e-3]
        kept = [member for member in members if member.weight >= _LEAST_WEIGHT]
        if len(kept) == 3:  # the root's forecasts lie between the other two's
            kept = [member for member in kept if member.scale.name != ROOT]
        total = sum(member.weight for member in kept)
        return [member._replace(weight=member.weight / total) for member in kept], found

    def _with_weights(self, members: list[Member]) -> list[Member]:
        def evidence(member: Member) -> float:
            """Of y, given its first value, on which the first level's prior is centred."""
            assert member.pilot
            y = self.design.y[~np.isnan(member.bound.design.y)][1:]
            return member.pilot.log_evidence + np.log(member.scale.slope(y) / member.bound.scaling.y_scale).sum()

        tempered = TEMPER * np.array([evidence(member) for member in members])
        weights = np.exp(tempered - np.logaddexp.reduce(tempered))
        return [members[at]._replace(weight=float(weights[at])) for at in np.argsort(-weights, kind="stable")]

    def _components(self, scale: Scale, y: np.ndarray, breaks: pd.Index) -> list[Component]:
        clock, is_count = self.design.clock(), scale.name == COUNT
        planned = seasons.plan(clock, self.auto.seasons, _COST_OF_COUNTS if is_count else 1)
        profiles = seasons.profiles(planned, clock, np.log(y + 0.5) if is_count else scale.forward(y))
        holidays = [RegressionHoliday(self.auto.holidays, dated=self.auto.dated)] if self.auto.holidays else []
        if not is_count:
            swings = Swings(smooth=len(y) > _ROWS_FOR_TWO_LAGS)
            return [DampedTrend(breaks=breaks), *map(seasons.component, planned, profiles), *holidays, swings]
        cycles = [
            seasons.component(season, profile, prior=RelativeHalfNormal(_SEASON_OF_COUNTS / season.rows**0.5))
            for season, profile in zip(planned, profiles, strict=True)
        ]
        return [_TREND_OF_COUNTS, *cycles, *holidays]
