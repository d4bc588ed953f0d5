"""Which rows of a forecast, and of its history, add up to each total."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Calendar, as_dates, labels
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.periods import PERIODS
from tvp_models.errors import ConfigError, DataError, listing, warn

_NAMED = {"day": "D"} | PERIODS


class Totals(NamedTuple):
    index: pd.Index
    starts: np.ndarray  # the first row of each
    stops: np.ndarray  # the row after its last
    rows: int  # of the forecast
    observed: np.ndarray  # what each has from before the forecast; NaN if a value of that is missing
    is_covered: np.ndarray  # whether the forecast has all its later dates
    history: pd.Series  # the earlier totals that were observed in full

    @classmethod
    def of(cls, index: pd.Index, history: pd.Series, by: str | int | None) -> "Totals":
        earlier, dates = history.index.unique(), index.unique()
        ahead, beyond = _continuation(earlier, dates)
        grid, present = earlier.append([ahead, beyond]), len(earlier)
        # For each date of the grid: the number of its total, and that total's label.
        if by is None or isinstance(by, int | np.integer):
            size = len(ahead) if by is None else checks.whole("by", by)
            group = (np.arange(len(grid)) - present) // size
            ends = np.minimum(group.searchsorted(group, "right"), present + len(ahead))
            name_of = grid[ends - 1]
        else:
            periods = _periods(grid, by)
            group, name_of = periods.asi8, periods.rename(index.name)

        rows = grid.get_indexer(index)
        starts = np.flatnonzero(np.diff(group[rows], prepend=group[rows[0]] - 1))
        stops = np.append(starts[1:], len(index))
        wanted = group[rows[starts]]
        skipped = group[present:][~grid[present:].isin(dates)]
        # Without `by`, the total is that of the dates that were asked for.
        is_covered = ~np.isin(wanted, skipped) | (by is None)

        past = grid.get_indexer(history.index)
        is_closed = group[past] < group[present]
        observed = np.where(wanted == group[present], history[~is_closed].sum(skipna=False), 0.0)
        closed = _whole_sums(history[is_closed], name_of[past[is_closed]]).rename_axis(index.name)
        return cls(name_of[rows[starts]], starts, stops, len(index), observed, is_covered, closed)

    @property
    def are_the_rows(self) -> bool:
        """Whether each row of the forecast is in a separate total."""
        return len(self.index) == self.rows

    @property
    def change_nothing(self) -> bool:
        return self.are_the_rows and not self.observed.any()

    def only(self, kept: np.ndarray) -> "Totals":
        parts = ("index", "starts", "stops", "observed", "is_covered")
        return self._replace(**{name: getattr(self, name)[kept] for name in parts})

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """The forecast's rows in each, along the last axis."""
        with np.errstate(over="ignore", invalid="ignore"):
            sums = [values[..., start:stop].sum(-1) for start, stop in zip(self.starts, self.stops, strict=True)]
        return np.stack(sums, axis=-1)


def complete_totals(each: Sequence[Totals]) -> list[Totals]:
    """Of several series, without the periods in which any would be the sum of a part."""
    index, is_covered = each[0].index, each[0].is_covered
    has_gap = np.isnan([totals.observed for totals in each]).any(0)
    reasons = []
    if has_gap.any():
        reasons.append(f"An observed value is missing in {labels(index[has_gap])}. Fill it in, or sum forecast.draws.")
    if not is_covered.all():
        reasons.append(
            f"The forecast covers only a part of {labels(index[~is_covered])}. "
            "Choose a horizon that ends with a period, and skip no dates."
        )
    kept = is_covered & ~has_gap
    if not kept.any():
        raise DataError("No total is complete.", " ".join(reasons))
    if reasons:
        warn(" ".join([f"The total for {labels(index[~kept])} is left out.", *reasons]))
    return [totals.only(kept) for totals in each]


def _continuation(earlier: pd.Index, dates: pd.Index) -> tuple[pd.Index, pd.Index]:
    """The calendar's dates from after the earlier ones up to the last of `dates`; and the next one, if it is known."""
    if len(earlier) < FEWEST_ROWS:
        return dates, dates[:0]
    calendar = Calendar.of(earlier)
    if calendar.is_closed(dates).any():  # the fit's rule closed less
        calendar = Calendar.of(earlier, "trading")
    ahead = calendar.continuation(earlier, dates)
    return ahead, calendar.following(ahead, 1)


def _whole_sums(values: pd.Series, names: pd.Index) -> pd.Series:
    """A sum with a gap is NaN, and the first is left out if it may have begun before the values do."""
    groups = values.groupby(names)
    sums = groups.sum().where(groups.count() == groups.size())
    sizes = groups.size().to_numpy()
    starts_late = len(sizes) < 2 or sizes[0] < sizes[1:].min()
    return sums.iloc[1:] if starts_late else sums


def _periods(grid: pd.Index, by: object) -> pd.PeriodIndex:
    frequency = None
    if isinstance(by, str):
        with contextlib.suppress(ValueError):  # a period has no start and end, as pandas' offsets "QS" and "QE" do
            frequency = pd.PeriodDtype(_NAMED.get(by.lower(), re.sub(r"^([MQY])(E(?=-)|[ES]$)", r"\1", by))).freq
    if frequency is None or frequency.n != 1:
        raise ConfigError(
            f"by must be one of {listing(map(repr, _NAMED))}, one of pandas' periods such as 'Q' or 'Y-JUN', or a "
            f"number of rows, not {by!r}."
        )
    if not isinstance(grid, pd.DatetimeIndex | pd.PeriodIndex):
        raise ConfigError(f"by={by!r} needs dates, but the rows are numbered. Give the number of rows in each total.")
    periods = as_dates(grid).tz_localize(None).to_period(frequency)
    if len(grid) > 1 and np.diff(periods.asi8).min() > 1:
        raise ConfigError(f"by={by!r} is finer than the rows, {labels(grid[:2])}. Choose a longer period.")
    return periods
