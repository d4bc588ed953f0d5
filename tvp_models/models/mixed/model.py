"""A flow that is modelled by the week or the month, and observed only as totals of longer periods."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.components.base import Component
from tvp_models.components.holiday_effects import HolidayEffects
from tvp_models.data.calendar import Calendar, labels
from tvp_models.data.columns import respelled, select_columns
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.periods import PERIODS, Periods
from tvp_models.data.scaling import Scaling
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.errors import ConfigError, DataError
from tvp_models.models.mixed.bound import BoundMixed
from tvp_models.models.mixed.cumulator import Cumulated, Exact
from tvp_models.models.mixed.fit import MixedFrequencyFit
from tvp_models.models.simulation import Simulation
from tvp_models.models.structural.model import Structural, StructuralBase
from tvp_models.priors.base import DriftPrior, RegressionPrior
from tvp_models.priors.spike_slab import SpikeSlab


@dataclass(frozen=True)
class MixedFrequency(StructuralBase[MixedFrequencyFit], public=True):
    """A structural model of a series that is observed only as totals of longer periods, for nowcasting.

    For example, GDP is modelled by the month, with monthly regressors, and observed by the quarter.

        z_t = component_1t + component_2t + … + x_t β + N(0, σ²)
        Y_p = Σ_t w_tp z_t

    z is the unobserved fine series, and Y_p the total of period p, which has no error. w_tp is the share of row t's
    days that fall in that period. The table has the fine rows, with each total in one row of its period and the other
    rows empty; `frequencies.align` makes it from two tables.

    The default priors are those of `Structural`. They take y's changes from the totals per row, and sd(totals)/√(rows
    in a period) for its sd. The posterior has z as `fine`. `fit` returns a `MixedFrequencyFit`.

    Args:
        formula: the totals and the fine regressors, such as "gdp ~ production + sales". The left side must be a plain
            column, and the right side cannot have lags of it.
        components: those of the fine series, as in `Structural`.
        period: what each total covers: "week", "month", "quarter" or "year".
        dated: whether a row of several days, such as a week, bears the date of its "end" or its "start". One that
            straddles two periods is split between them by days, and counts as a row of the first.
        regression_prior: the prior on β, as in `Structural`.
        sigma_prior: the prior on σ. None means the default of `Structural`.
        center: whether to subtract each regressor's mean for the fit, as in `Structural`.
        prior_scale: what the default priors are relative to, "changes" or "level", as in `Structural`.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if the formula breaks those rules, the period is unknown, or `Structural` would refuse the parts.

    References:
        - Scott, the R package bsts: `bsts.mixed` and `HarveyCumulator`.
    """

    components: Sequence[Component]
    period: str
    _: KW_ONLY
    dated: str = "end"
    regression_prior: RegressionPrior = SpikeSlab()
    sigma_prior: DriftPrior | None = None
    center: bool = True
    prior_scale: str = "changes"

    _fit_type = MixedFrequencyFit

    def __post_init__(self) -> None:
        self._check_shared_settings()
        object.__setattr__(self, "components", self.fine_model.components)
        self._check(partial(checks.choice, choices=PERIODS), "period")
        self._check(partial(checks.choice, choices=("end", "start")), "dated")
        super().__post_init__()
        formula = self.parsed_formula()
        if formula.feeds_back or formula.target.calls or formula.target.uses != {(formula.target.text, 0)}:
            raise ConfigError(
                "MixedFrequency needs a plain column on its left, since only that adds up, and no lags of it."
            )

    def simulate(
        self, rows: int | pd.Index | pd.DataFrame = 240, *, seed: int | None = None, **parameters: object
    ) -> Simulation:
        """Simulate fine rows and their totals, with parameters that you choose.

        Args:
            rows: how many fine rows, which are days for weekly totals, weeks for monthly ones, and otherwise months; or
                an index of dates; or a dated frame of regressors.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.
            **parameters: those of the fine series, as in `Structural.simulate`.

        Returns:
            The data, with a total in each row that closes a period, and the truth, which includes the `fine` series.

        Raises:
            ConfigError: if the model has no such parameter, or a value is invalid.
            DataError: if the rows have no dates, or are not finer than the period.
        """
        if not isinstance(rows, pd.Index | pd.DataFrame):
            frequency = {"week": "D", "month": "W-SAT"}.get(self.period, "MS")
            rows = pd.date_range("2000-01-01", periods=checks.whole("rows", rows, least=3), freq=frequency, name="date")
        data, truth = self._dated_fine.simulate(rows, seed=seed, **parameters)
        fine = data[self._target].tail(truth.sizes["time"])
        periods = Periods.of(fine.index, self.period, self.dated, Calendar.of(fine.index, self.calendar))
        totals = pd.Series(periods.cumulate(fine), fine.index).where(periods.whole)
        truth = truth.drop_dims("state").assign(fine=("time", fine.to_numpy()))
        return Simulation(data.assign(**{self._target: totals}), truth)

    @property
    def _target(self) -> str:
        return self.named_columns()[0][0]

    @property
    def fine_model(self) -> Structural:
        return self._structural_with(self.components)

    @property
    def _dated_fine(self) -> Structural:
        """Its holidays take the rows to cover the days that the totals do."""
        parts = [
            replace(part, dated=part.dated or self.dated) if isinstance(part, HolidayEffects) else part
            for part in self.components
        ]
        return replace(self.fine_model, components=parts)

    def further_sides(self) -> list[str]:
        return self.fine_model.further_sides()

    def bind(self, data: object) -> BoundMixed:
        fine = self._dated_fine.bind(self.with_totals_placed(data))
        design, target = fine.design, self._target
        periods = Periods.of(fine.index, self.period, self.dated, design.calendar)
        if len(unknown := design.index[np.isnan(design.all_x).any(1)]):
            raise DataError(f"A total needs the regressors of all its rows, but they are unknown at {labels(unknown)}.")
        design.notes |= {"absent": "", "empty": ""}
        if not np.isnan(design.y[periods.closes & ~periods.whole]).all():
            design.notes["part"] = f"The rows cover only a part of {periods.period[0]}, so its {target!r} is left out."
            design.y = design.observed = np.where(periods.whole, design.y, np.nan)
        if (observed := np.isfinite(design.y)).sum() < FEWEST_ROWS or not np.nanstd(design.y):
            raise DataError(
                f"{target!r} needs {FEWEST_ROWS} totals that differ, of periods that the rows cover in full."
            )
        scaling = Scaling.of_y(float(np.nanstd(design.y, ddof=1) * np.sqrt(periods.closes.mean())))
        summed = replace(fine.ssm, state_equation=Cumulated(fine.structure), family=Exact())
        is_in_a_total = periods.period.isin(periods.period[observed])
        centre = self.fine_model.regressor_centres(design.all_x, design.all_terms, is_in_a_total)
        parts = fine.structure, fine.static, fine.dynamic, centre
        bound = BoundMixed(design, summed, scaling, *parts, period=self.period, dated=self.dated)
        design.notes["idle"] = bound.note_on_idle_regressors()
        return bound

    def with_totals_placed(self, data: object) -> pd.DataFrame:
        """The table, with each total moved to the row that closes its period."""
        target = self._target
        table = in_time_order(respelled(as_frame(data), [target]))
        calendar = Calendar.of(table.index, self.calendar) if len(table) >= FEWEST_ROWS else None
        grid = calendar.complete(table.index) if calendar else table.index
        table = table.reindex(grid)
        periods = Periods.of(grid, self.period, self.dated, calendar)
        totals = select_columns(table, [target], ())[target].set_axis(periods.period).dropna()
        if totals.index.has_duplicates:
            raise DataError(
                f"{target!r} has more than one value in {labels(totals.index[totals.index.duplicated()].unique())}. "
                f"Give each {self.period}'s total once, and leave its other rows empty; tvp.frequencies.align does."
            )
        if len(early := totals.index.difference(periods.period[periods.closes])):
            raise DataError(
                f"{target!r} has a total for {labels(early)}, but the rows end before that {self.period} does. "
                "Add its other rows, or leave the total out."
            )
        return table.assign(**{target: totals.reindex(periods.period).where(periods.closes).to_numpy()})
