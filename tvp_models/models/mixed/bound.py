"""A mixed-frequency model applied to one table."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd

from tvp_models.binding.base import InputsOf
from tvp_models.components.changes import of_averages
from tvp_models.components.layout import Inputs
from tvp_models.data.arrays import Arrays, pad
from tvp_models.data.periods import Periods
from tvp_models.errors import ConfigError
from tvp_models.models.mixed.cumulator import STATES, Sums
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.priors.sites import Values


@dataclass(frozen=True, kw_only=True)
class BoundMixed(BoundStructural):
    """y is a period's total, in the row that closes it. Later rows are fine values, unless there is a `future_x`."""

    period: str
    dated: str
    future_x: np.ndarray | None = None

    derived = (*BoundStructural.derived, "fine")

    @property
    def periods(self) -> Periods:
        return self.periods_of(self.index)

    @property
    def observed(self) -> pd.DataFrame:
        return super().observed[self.periods.whole]

    @property
    def coordinates(self) -> dict[str, list[Hashable]]:
        fine = super().coordinates
        return fine | {"state": [*fine["state"], *STATES]}

    def periods_of(self, index: pd.Index) -> Periods:
        return Periods.of(index, self.period, self.dated, self.design.calendar)

    def closing_rows(self, after: int, count: int) -> np.ndarray:
        """Of the next so many periods, which may close beyond the fitted rows."""
        longest_period = int(self.periods.period.value_counts().max())
        future = self.design.calendar.following(self.index, 2 * longest_period * (count + 1))
        rows = np.flatnonzero(self.periods_of(self.index.append(future)).closes)
        return rows[rows > after][:count]

    def generate(self, marginalize: bool, observed: bool) -> Values:
        if observed and not marginalize:
            raise ConfigError("The totals of MixedFrequency have no noise, so its program needs marginalize=True.")
        return super().generate(marginalize, observed)

    def arrays_of(self, y: np.ndarray) -> Arrays:
        """The priors see the totals as averages per row."""
        per_row = self.periods.closes.mean()
        data = of_averages(super().arrays_of(y * per_row), 1 / per_row)
        return data._replace(y=pad(y, self.length, np.nan))

    def rows_behind(self, y: np.ndarray) -> np.ndarray:
        periods = self.periods.period
        return periods.isin(periods[~np.isnan(y)])

    def inputs_for(self, index: pd.Index) -> InputsOf:
        fine_inputs, periods = super().inputs_for(index), self.periods_of(index)
        fitted_rows = len(self.index)
        as_totals = len(index) == fitted_rows or self.future_x is not None
        all_x = np.zeros((len(index), self.design.all_x.shape[1]))
        all_x[:fitted_rows] = self.design.all_x
        if self.future_x is not None:
            all_x[fitted_rows:] = self.future_x[: len(index) - fitted_rows]

        def inputs(rows: np.ndarray, x: np.ndarray) -> Inputs:
            if not as_totals:
                all_x[rows[0]] = x[0]
            fine = fine_inputs(np.arange(len(index)), all_x)
            summed = fine._replace(sums=Sums.of(fine, periods, as_totals))
            return jax.tree.map(lambda leaf: leaf[rows], summed)

        return inputs

    def of_totals(self, horizon: int | None, data: object, dates: object) -> "BoundMixed":
        """The bound model whose forecast with these arguments is that of the running totals."""
        future = self.future(horizon, data, dates)
        future.timeline.require_regressors(list(future.positions))
        return replace(self, future_x=future.timeline.known[future.positions.start :])
