"""The members: one structural model on each scale."""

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
from tvp_models.inference.block.pilot import Pilot
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.group import Sampling
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.auto import seasons
from tvp_models.models.auto.interventions import Interventions
from tvp_models.models.auto.scales import COUNT, Scale
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.model import Structural
from tvp_models.observation.counts import NegativeBinomial
from tvp_models.observation.families import Gaussian
from tvp_models.priors.half_normal import RelativeHalfNormal
from tvp_models.results.unlabelled import Unlabelled

if TYPE_CHECKING:
    from tvp_models.models.auto.model import AutoStructural

_ROWS_FOR_TWO_LAGS = 192  # with one, a long series takes gradual swings for lasting changes of the slope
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
    result: Unlabelled | None = None

    def settings(self, of_all: Settings) -> Settings:
        return replace(of_all, seed=derived_seed(of_all.seed, self.scale.name))

    def for_a_pilot(self, of_all: Settings) -> Sampling:
        return Sampling(Gibbs(self.bound.ssm), self.bound.arrays, len(self.bound.index), self.settings(of_all))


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
