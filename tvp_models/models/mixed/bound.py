"""A mixed-frequency model applied to one table."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from tvp_models.binding.base import InputsOf
from tvp_models.components.changes import of_averages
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
    future_x: np.ndarray | None = field(default=None)

    derived = (*BoundStructural.derived, "fine")

    @property
    def periods(self) -> Periods:
        return self.periods_of(self.index)

    @property
    def observed(self) -> pd.DataFrame:
        return super().observed[self.periods.whole]

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        own = super().coordinates
        return own | {"state": own["state"] + STATES}

    def periods_of(self, index: pd.Index) -> Periods:
        return Periods.of(index, self.period, self.dated, self.design.calendar)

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
        fine, x = super().inputs_for(index), np.zeros((len(index), self.design.all_x.shape[1]))
        x[: len(self.index)] = self.design.all_x
        as_totals, periods = len(index) == len(self.index) or self.future_x is not None, self.periods_of(index)
        if self.future_x is not None:
            x[len(self.index) :] = self.future_x[: len(index) - len(self.index)]

        def inputs(rows: np.ndarray, own_x: np.ndarray) -> Any:
            if not as_totals:
                x[rows[0]] = own_x[0]
            whole = fine(np.arange(len(index)), x)
            sums = Sums.of(whole, periods, as_totals)
            return jax.tree.map(lambda leaf: leaf[rows], whole._replace(sums=sums))

        return inputs

    def of_totals(self, horizon: int | None, data: Any, dates: Any) -> "BoundMixed":
        """The bound model whose forecast with these arguments is that of the running totals."""
        future = self.future(horizon, data, dates)
        future.timeline.require_regressors(list(future.positions))
        return replace(self, future_x=future.timeline.known[future.positions.start :])
