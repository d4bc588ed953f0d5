"""The windows of a backtest: which rows each fit sees, and what it forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.data.calendar import Time, label, labels
from tvp_models.data.feedback import outcome_of
from tvp_models.data.left_side import LeftSide
from tvp_models.data.many_series import split_long
from tvp_models.data.spans import Spans
from tvp_models.data.tables import as_frame
from tvp_models.data.timeline import dated_like
from tvp_models.errors import DataError, collecting, concerning
from tvp_models.models.base import Model
from tvp_models.observation.families import Gaussian
from tvp_models.workflows.backtest.vintages import by_origin, like_final, oldest_first, on_base_of

_REALISED = ("realised", "realized")


class Window(NamedTuple):
    origin: Time  # the last date that the fit sees
    rows: pd.DataFrame
    future: pd.DataFrame  # the regressors that count as known, in every row up to the last target
    observed: pd.DataFrame  # the targets
    horizons: list[int]  # of each
    untransformed: bool = False  # whether the targets are the column itself, and not the formula's left side
    rebased: bool = False  # whether the final release was moved to the base of the one that the fit sees


@dataclass(frozen=True)
class Schedule:
    """The arguments of `backtest` that say when to fit and what to forecast, checked."""

    start: object
    end: object = None
    horizons: Sequence[int] = (1,)
    window: int | None = None
    step: int = 1
    vintages: object = None
    regressors: object = None

    def __post_init__(self) -> None:
        horizons = self.horizons if np.ndim(self.horizons) else [self.horizons]
        object.__setattr__(self, "horizons", sorted(set(checks.list_of(checks.whole)("horizons", horizons))))
        checks.whole("step", self.step)
        if self.window is not None:
            checks.whole("window", self.window, least=3)
        if isinstance(self.regressors, str):
            checks.choice("regressors", self.regressors, _REALISED)

    def windows(self, model: Model, data: object, untransformed: bool = False) -> list[Window]:
        """Whatever would stop every window is raised here."""
        releases, final = self._releases(data)
        with collecting([]):
            bound = model.bind(final)
        model.warn_of_names(data)
        table, observed = bound.table, _targets(bound, untransformed)
        if observed.index.has_duplicates:
            raise DataError("A backtest needs one row for each date of a series. Add up the rows that share a date.")
        dates, (targets, keys) = observed.index, model.forecast_columns(table)
        first, end = self._period(model, bound.index, dates)
        releases = [like_final(release, table) for release in releases]
        numbers = by_origin(releases, targets, dates)
        origins = [at for at in range(first - 1, end - 1) if at in numbers or not releases]
        hidden = _outcomes(bound, targets)
        is_turned = untransformed and _columns_of_left_sides(bound) is not None
        has_a_base = getattr(model, "family", Gaussian()).needs_scatter  # counts have none
        windows = []
        for origin in origins[:: self.step]:
            due = [h for h in self.horizons if origin + h < end and observed.iloc[origin + h].notna().any()]
            if not due:
                continue
            later = releases[numbers[origin] :] if releases else []
            source = later[0] if later else table
            outcomes, rebased = observed, on_base_of(source, table, keys) if later and has_a_base else table
            if is_rebased := rebased is not table and not rebased.equals(table):
                with collecting([]):
                    outcomes = _targets(model.bind(rebased), untransformed)
            wanted = outcomes.iloc[[origin + horizon for horizon in due]]
            ahead = rebased[(table.index > dates[origin]) & (table.index <= wanted.index[-1])]
            future = self._known(ahead, later, keys).drop(columns=hidden, errors="ignore")
            rows = self._cut(source, dates[origin])
            windows.append(Window(dates[origin], rows, future, wanted, due, is_turned, is_rebased))
        if not windows:
            raise DataError(f"There is nothing to score: no forecast from {self.start!r} on has an observed target.")
        self._check(model, windows[0], table.drop(columns=hidden))
        return windows

    def _period(self, model: Model, rows: pd.Index, dates: pd.Index) -> tuple[int, int]:
        """Where the targets start and end among their `dates`, which may be fewer than the `rows`."""
        spans = Spans(rows, model)
        first = int((~dates.isin(rows[spans.starting_with(self.start, "start")])).sum())
        end = len(dates) if self.end is None else int(dates.isin(rows[spans.ending_with(self.end, "end")]).sum())
        if not 0 < first < end:
            raise DataError(
                f"start={self.start!r} must lie after the first date, {label(dates[0])}, and not after the last, "
                f"{label(dates[end - 1])}."
            )
        return first, end

    def _known(self, ahead: pd.DataFrame, releases: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
        """The rows `ahead`, with the values that a forecast may read. `releases` start with the origin's, if any."""
        if self.regressors is None:
            return releases[0].reindex(ahead.index).dropna(axis=1, how="all") if releases and not keys else ahead[keys]
        if isinstance(self.regressors, str):
            return _as_first_published(ahead, releases) if releases and not keys else ahead
        given = dated_like(as_frame(self.regressors, "regressors"), ahead.index, "index them alike", repeats=bool(keys))
        given = on_base_of(releases[0], given, keys) if releases else given
        return given[given.index.isin(ahead.index)] if keys else given.reindex(ahead.index)

    def _cut(self, table: pd.DataFrame, origin: Time) -> pd.DataFrame:
        rows = table.loc[:origin]
        return rows.loc[rows.index.unique()[-self.window :][0] :] if self.window and len(rows) else rows

    def _check(self, model: Model, window: Window, realised: pd.DataFrame) -> None:
        dates = window.future.index.unique()
        with collecting([]), concerning(f"In the first window, up to {label(window.origin)}"):
            bound = model.bind(window.rows)
            try:
                bound.check_forecast(None, window.future, dates)
            except DataError as error:
                if self.regressors is not None:
                    raise
                bound.check_forecast(None, realised[realised.index.isin(dates)], dates)  # for any other obstacle
                signals = f"The forecast needs {labels(map(repr, realised.columns))} for {labels(dates)}."
                raise DataError(
                    error.reason if model.is_sampled else signals,
                    "Values after the origin are not known by default. If they were known then, as lagged signals and "
                    "planned prices are, or to forecast given the values that came, pass regressors='realised'. "
                    "Otherwise use lag() in a formula, or pass your own forecasts of them as `regressors`.",
                ) from None

    def _releases(self, data: object) -> tuple[list[pd.DataFrame], pd.DataFrame]:
        """The vintages, oldest first, and the table to score against."""
        if self.vintages is None:
            return [], data
        if isinstance(self.vintages, Mapping):
            return oldest_first(self.vintages), data
        if isinstance(self.vintages, str):
            releases = oldest_first(split_long(data, [self.vintages]))
            return releases, releases[-1]
        return oldest_first(split_long(as_frame(self.vintages, "vintages"), ["vintage"])), data


def _columns_of_left_sides(bound: BoundModel) -> pd.DataFrame | None:
    """y where the left side is log(y). None if it is a plain column, or the model has no formula."""
    columns = {}
    for name, design in getattr(bound, "designs", {}).items():
        if (left := LeftSide.of(design)) is not None:
            columns[left.name_for(name)] = left.history.where(design.series.notna().to_numpy())
    return pd.DataFrame(columns) if columns else None


def _targets(bound: BoundModel, untransformed: bool) -> pd.DataFrame:
    columns = _columns_of_left_sides(bound) if untransformed else None
    return bound.observed if columns is None else columns


def _outcomes(bound: BoundModel, targets: list[str]) -> list[str]:
    """Without the columns that only help to make a left side, as the population does in sales per head."""
    formulas = [design.formula for design in getattr(bound, "designs", {}).values()]
    helpers = {column for formula in formulas for column in formula.outputs - {outcome_of(formula)}}
    return [name for name in targets if name not in helpers]


def _as_first_published(ahead: pd.DataFrame, releases: list[pd.DataFrame]) -> pd.DataFrame:
    """On the base of the first release. `ahead` has the final values, for those that no release holds."""
    known = releases[0].reindex(ahead.index)
    for release in releases[1:]:
        if (known.isna() & release.reindex(ahead.index).notna()).any(axis=None):
            known = known.combine_first(on_base_of(releases[0], release).reindex(ahead.index))
    return known.combine_first(ahead)[list(ahead)]
