"""Effects of the days in the window of a holiday. The posterior has them as `<name>_effect`."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.linalg import solve_triangular

from tvp_models import checks
from tvp_models.components.base import Component, Coordinates, Kind, Pattern, RandomWalks, starting
from tvp_models.components.drift import renamed
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock, changes
from tvp_models.data.holidays import DateRangeHoliday, Holiday, as_holiday
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, listing
from tvp_models.numerics.distributions import LogGamma, log, normal
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.base import Columns, DriftPrior, MeanPrior, Normal
from tvp_models.priors.sites import Move, Sites

Entry = tuple[str, int | str]
"""A holiday's name, and a day of its window or one of the `_MARGINS`."""

_FEWEST_TO_POOL = 3
_MARGINS = {-1: "before", 1: "after"}
_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class HolidayEffects(Component):
    """Its entries are days of windows. Where windows overlap, their effects add up.

    On rows of several days, such as weeks or months, a holiday has one effect for each of its days in the row.

    Args:
        dated: whether a weekly row bears the date of its "start" or its "end". By default only a Monday is a start.
    """

    _: KW_ONLY
    dated: str | None = None
    entries: tuple[Entry, ...] = field(default=(), init=False, metadata={"in_config": False})

    splits_margins: ClassVar[bool] = False  # whether such rows may give the days before and after separate effects

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.choice, choices=("end", "start")), "dated", optional=True)

    def rules(self) -> Sequence[Holiday]:
        raise NotImplementedError

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        entries = [entry for holiday in self.rules() for entry in self._fitted_entries(holiday, clock)]
        if twice := [name for (name, _), count in Counter(entries).items() if count > 1]:
            raise ConfigError(f"{type(self).__name__} has two holidays named {twice[0]!r}. Keep one.")
        return self._with(entries=tuple(entries))

    def pattern(self, clock: Clock) -> Pattern:
        dates = {entry: dates for holiday in self.rules() for entry, dates in self._dates(holiday, clock).items()}
        spans = self._spans(clock)
        return Pattern(np.column_stack([_count(dates.get(entry, set()), *spans) for entry in self.entries]))

    def notes_on_rows(self, clock: Clock) -> list[str]:
        if self.dated or clock.weekday not in ("Monday", "Sunday"):  # weeks start on these as often as they end
            return []
        taken, other = ("start", "end") if clock.weekday == "Monday" else ("end", "start")
        return [
            f"The rows are dated on {clock.weekday}s, which {type(self).__name__} takes for the {taken} of the days "
            f"that each covers. Give it dated={taken!r} to confirm that, or dated={other!r}."
        ]

    def notes_on_future(self, clock: Clock, fitted_rows: int) -> list[str]:
        starts, ends = self._spans(clock)
        past = set(_days_in(starts[:fitted_rows], ends[:fitted_rows]).date)
        future = set(_days_in(starts[fitted_rows:], ends[fitted_rows:]).date)
        notes = []
        for holiday in self.rules():
            for entry, dates in self._dates(holiday, clock).items():
                name, day = entry
                if isinstance(day, str) or not dates & future:
                    continue
                first = min(dates & future)
                if day == 0 and not dates & past and holiday.wants(name):
                    effect = "only its prior" if entry in self.entries else "left out"
                    notes.append(f"{name} on {first} is not in the fitted rows, so its effect is {effect}.")
                elif day > 0 and entry not in self.entries and (name, 0) in self.entries:
                    notes.append(f"{name} lasts longer than in the fitted rows, so its effect on {first} is left out.")
        return notes

    def coordinates(self) -> Coordinates:
        return {f"{self.key}_day": [day_label(day) for day in self.entries]}

    def report(self, sites: Sites, values: Array) -> None:
        """Effects that drift are reported as they stand in the last row."""
        sites.report(self.coefficient_name, jnp.atleast_2d(values)[-1], f"{self.key}_day")

    def _effect_sd(self, data: Arrays) -> Array:
        """Of the default prior. A rare effect hardly adds to the sd of y, but it does show in y's largest change."""
        changes = data.prior_scales.changes
        return data.y_sd if self.share_of_changes is None else changes.largest * changes.rows_averaged

    def _spans(self, clock: Clock) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """Each row's first day, and the day after its last."""
        days = clock.days(type(self).__name__)
        return clock.spans(self.dated) or (days, days + _DAY)

    def _fitted_entries(self, holiday: Holiday, clock: Clock) -> Sequence[Entry]:
        days = _days_in(*self._spans(clock))
        if not (spans := clock.spans(self.dated)):
            return holiday.fitted_window(days)
        stretches, entries = holiday.stretches(days), list[Entry]()
        for name in dict.fromkeys(name for name, _ in holiday.fitted_window(days)):
            sides = [0]
            if self.splits_margins:
                counts = {side: _count(dates, *spans) for side, dates in stretches[name].items()}
                # A margin that always shares the holiday's row cannot be told from it.
                sides += [side for side in _MARGINS if np.linalg.matrix_rank(np.stack([counts[0], counts[side]])) > 1]
            entries += [(name, _MARGINS.get(side, 0)) for side in sorted(sides)]
        return entries

    def _dates(self, holiday: Holiday, clock: Clock) -> dict[Entry, set[dt.date]]:
        """Of each entry, and of those that other rows might have given."""
        days = _days_in(*self._spans(clock))
        if not clock.spans(self.dated):
            return dict(holiday.window(days).items())
        dates: dict[Entry, set[dt.date]] = {}
        for name, stretches in holiday.stretches(days).items():
            for side, stretch in stretches.items():
                margin = name, _MARGINS.get(side, 0)
                entry = margin if margin in self.entries else (name, 0)
                dates.setdefault(entry, set()).update(stretch)
        return dates


@dataclass(frozen=True)
class RandomWalkHoliday(HolidayEffects, RandomWalks, public=True):
    """The effect of one holiday, which may change from one year to the next.

    Each day d of the holiday's window has an effect, which takes one step whenever that day comes round. At its
    k-th occurrence:

        γ_dk = γ_{d,k-1} + N(0, σ²)

    Outside the window it adds nothing. The posterior has the latest effects under its name, as in `Christmas_effect`.

    Args:
        holiday: a holiday, or the name of a `NamedHoliday`.
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each first effect. None means the default of `RegressionHoliday`.
        dated: whether a weekly row bears the date of its "start" or its "end". None takes a Monday for the start, and
            any other day for the end.
        name: what the results call it. None means the holiday's name.

    Raises:
        ConfigError: if the holiday is unknown, or a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddRandomWalkHoliday`.
    """

    holiday: Holiday | str
    prior: DriftPrior | None = None
    initial: Normal | None = None

    kind = Kind.SPREAD

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(as_holiday, "holiday")

    @property
    def label(self) -> str:
        return self.name or getattr(self.holiday, "name", "holiday")

    def rules(self) -> Sequence[Holiday]:
        return [cast(Holiday, self.holiday)]

    def pattern(self, clock: Clock) -> Pattern:
        design, (starts, ends) = super().pattern(clock).design, self._spans(clock)
        steps = design > 0
        if clock.spans(self.dated):  # one step for each window, however many rows it reaches into
            dates = self._dates(self.rules()[0], clock)
            windows = (dates.get(entry, set()) for entry in self.entries)
            first_days = (window - {day + _DAY for day in window} for window in windows)
            steps = np.column_stack([_count(days, starts, ends) > 0 for days in first_days])
        elif isinstance(self.holiday, DateRangeHoliday) and self.holiday.shared:
            steps[1:] &= design[:-1] == 0
        return Pattern(design, steps * changes(starts.asi8)[:, None])

    def _first_variance(self, data: Arrays) -> Array:
        return self._effect_sd(data) ** 2


@dataclass(frozen=True)
class ConstantHolidays(HolidayEffects):
    holidays: Sequence[Holiday | str]

    kind = Kind.CONSTANT

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.holidays, Holiday | str):
            object.__setattr__(self, "holidays", [self.holidays])
        self._check(checks.list_of(as_holiday), "holidays")

    def rules(self) -> Sequence[Holiday]:
        return cast(Sequence[Holiday], self.holidays)


@dataclass(frozen=True)
class RegressionHoliday(ConstantHolidays, public=True):
    """Effects of holidays that are the same in every year.

    Each day d of the window of each holiday h has one coefficient. Where windows overlap, their effects add up.

        γ_t = Σ_h Σ_d β_hd · 1(row t is day d of holiday h)

    On weekly or monthly rows a holiday has one effect per day, which is multiplied by the number of its days in the
    row. The posterior has the β as `holidays_effect`.

    Args:
        holidays: a list of holidays, of names of a `NamedHoliday`, or of `CountryHolidays`.
        prior: the prior on the effects: `Normal`, or a static shrinkage prior. None means N(0, m²), where m is y's
            largest change from one row to the next. Under `prior_scale="level"`, m is the sd of y.
        dated: whether a weekly row bears the date of its "start" or its "end". None takes a Monday for the start, and
            any other day for the end.
        name: what the results call it. None means "holidays".

    Raises:
        ConfigError: if a holiday is unknown, or the prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddRegressionHoliday`.
    """

    prior: MeanPrior | None = None

    usual_name, splits_margins = "holidays", True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(one_of(MeanPrior), "prior", optional=True)

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        ones, identity = jnp.ones(self.size), jnp.eye(self.size)
        if self.prior is None:
            return CoefficientPrior(0 * ones, ones * jnp.log(self._effect_sd(data)), identity)
        columns = Columns([day_label(day) for day in self.entries], identity, ones, 0.0, data.y_sd, data.y_unit, 0.0)
        with renamed(sites, self.key, f"{self.key}_day") as view:
            return self.prior.define_coefficients(view, columns)


@dataclass(frozen=True)
class HierarchicalHoliday(ConstantHolidays, public=True):
    """Constant effects of three or more holidays, which learn from each other.

    It helps where each holiday has been seen only a few times. All windows must have the same width W. The W effects
    β_h of holiday h scatter about a pattern b that all share.

        β_h ~ N(b, V),    V ~ InverseWishart(df, df · spread² · I)

    The posterior has the β as `pooled_holidays_effect`, and the roots of V's diagonal as `pooled_holidays_sd`.

    Args:
        holidays: a list of holidays, of names of a `NamedHoliday`, or of `CountryHolidays`.
        mean_prior: the prior on each entry of b. None means the default of `RegressionHoliday`.
        spread: a guess at how far the holidays' effects differ, as an sd in the data's units. None means the sd of
            y's changes over √10, or under `prior_scale="level"` that of y itself.
        df: the weight of that guess, above W − 1. None means W + 1.
        dated: whether a weekly row bears the date of its "start" or its "end". None takes a Monday for the start, and
            any other day for the end.
        name: what the results call it. None means "pooled_holidays".

    Raises:
        ConfigError: if a holiday is unknown, or a number is not positive. The number of holidays and their widths are
            checked by `fit`.

    References:
        - Scott, the R package bsts: `AddHierarchicalRegressionHoliday`.
    """

    _: KW_ONLY
    mean_prior: Normal | None = None
    spread: float | None = None
    df: float | None = None

    usual_name = "pooled_holidays"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(one_of(Normal), "mean_prior", optional=True)
        self._check(checks.positive, "spread", "df", optional=True)

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        bound = super().bound(clock, terms)
        widths = Counter(name for name, _ in bound.entries)
        if len(widths) < _FEWEST_TO_POOL or len(set(widths.values())) > 1:
            found = listing(f"{name} with {width}" for name, width in widths.items())
            raise ConfigError(
                f"HierarchicalHoliday needs at least {_FEWEST_TO_POOL} holidays with equally many days in their "
                f"windows, but has {found}. Use RegressionHoliday for the others."
            )
        least_df = max(widths.values()) - 1
        if self.df is not None and not checks.is_traced(self.df) and self.df <= least_df:
            raise ConfigError(f"HierarchicalHoliday: df must be above {least_df}, the width less one.")
        return bound

    def coordinates(self) -> Coordinates:
        return super().coordinates() | {f"{self.key}_position": list(range(1, self._width + 1))}

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        width, count = self._width, self.size // self._width
        df = width + 1 if self.df is None else self.df
        # Bartlett's factor of the Wishart law of V's inverse.
        law = LogGamma((df - np.arange(width)) / 2, math.log(2))
        root = jnp.diag(jnp.exp(sites.sample("log_diagonal", law, log(df), Move.COLLAPSED) / 2))
        if width > 1:
            below = sites.sample("below", normal(shape=(width * (width - 1) // 2,)), 0.0, Move.COLLAPSED)
            root = root.at[np.tril_indices(width, -1)].set(below)
        # The guess bounds the spread from below, so it follows the usual change and not the largest.
        usual = data.y_sd if self.share_of_changes is None else data.y_change
        spread = usual / math.sqrt(10) if self.spread is None else self.spread * data.y_unit
        inverse = df**0.5 * spread * solve_triangular(root, jnp.eye(width), lower=True)
        between = inverse.T @ inverse
        shared = starting(self.mean_prior, data, width, variance=self._effect_sd(data) ** 2)
        sites.report(f"{self.key}_sd", jnp.sqrt(jnp.diag(between)), f"{self.key}_position")
        covariance = jnp.kron(jnp.eye(count), between) + jnp.tile(jnp.diag(shared.variance), (count, count))
        return CoefficientPrior(jnp.tile(shared.mean, count), jnp.zeros(self.size), jnp.linalg.cholesky(covariance))

    @property
    def _width(self) -> int:
        return self.size // len({name for name, _ in self.entries})


def day_label(day: Entry) -> str:
    name, offset = day
    if isinstance(offset, str):
        return f"{offset} {name}"
    return f"{name} {offset:+d}" if offset else name


def _days_in(starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """All that the rows cover."""
    if ((ends - starts) == _DAY).all():
        return starts.unique()
    return pd.date_range(starts[0], ends[-1] - _DAY, unit=starts.unit)


def _count(dates: set[dt.date], starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> np.ndarray:
    """How many of the dates each row covers."""
    ordered = np.array(sorted(dates), "datetime64[D]")
    first, beyond = (ordered.searchsorted(days.to_numpy().astype("datetime64[D]")) for days in (starts, ends))
    return beyond - first
