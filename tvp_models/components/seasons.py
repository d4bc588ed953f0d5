"""Seasonal patterns. None needs a transition: the states stand still, and the calendar picks among them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Self

import numpy as np

from tvp_models import checks
from tvp_models.components.base import Kind, Pattern, RandomWalks
from tvp_models.components.drift import Drift
from tvp_models.data.clock import Clock, changes
from tvp_models.errors import ConfigError
from tvp_models.priors.base import DriftPrior, Normal

_WEEKDAYS = 5
_USUAL_WAVE_DRIFT = 0.2  # over a whole period
_MOST_SEASONS = 400  # a filter pass grows with their square


class Cycle(RandomWalks):
    """Effects of seasons that take turns. Any full turn of them sums to an innovation.

    So the new effect is that of a turn ago, plus this innovation, less the last. Each season keeps its effect in a
    state, to which its innovation is added and from which that of the season before is taken. The states then
    sum to zero, so the second season needs none.
    """

    kind, usual_step = Kind.SPREAD, 0.1

    def counter(self, clock: Clock) -> np.ndarray:
        """For each row, a number that grows by one with each season."""
        raise NotImplementedError

    def season_names(self) -> list[str]:
        return [str(name) for name in self.entries] or [f"season {number + 1}" for number in range(self.size + 1)]

    def pattern(self, clock: Clock) -> Pattern:
        counter = self.counter(clock)
        turn, seasons = counter - counter[0], np.eye(self.size + 1)
        now, following = seasons[turn % len(seasons)], seasons[(turn + 1) % len(seasons)]
        loading = changes(counter)[:, None] * (now - following)
        return Pattern(np.delete(now, 1, axis=1) - now[:, 1:2], np.delete(loading, 1, axis=1))


@dataclass(frozen=True)
class Seasonal(Cycle, public=True):
    """A seasonal pattern with one effect for each season, such as each month or each day of the week.

    The effects of any S seasons in a row sum to a small random step, so the pattern can change slowly. In season k:

        γ_k = −(γ_{k-1} + … + γ_{k-S+1}) + N(0, σ²)

    The first season starts in the first row. Where some times are closed, a day or a week may be counted with or
    without them: on trading days, `Seasonal(7)` and `Seasonal(5)` both mean the weekdays. A season that is always
    closed has no effect.

    Args:
        seasons: S, the number of seasons in a cycle, from 2 to 400. It is 12 for monthly rows and 4 for quarterly ones.
        duration: how many periods each season lasts. On daily rows, `Seasonal(52, 7)` is the week of the year.
        prior: the prior on σ. None takes the default of the model's `prior_scale`. `Fixed(0)` keeps the
            pattern the same in every cycle.
        initial: the prior on each of the first effects. None means a wide normal about zero.
        name: what the results call it. None means "seasonal_12" for twelve seasons, and "seasonal_52x7" with a
            duration.

    Raises:
        ConfigError: if a number is outside its range, or a prior is of the wrong kind.

    References:
        - Scott and Varian (2014), Predicting the present with Bayesian structural time series, *International Journal
          of Mathematical Modelling and Numerical Optimisation*.
    """

    seasons: int
    duration: int = 1
    prior: DriftPrior | None = None
    initial: Normal | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, least=2), "seasons")
        self._check(checks.whole, "duration")
        if self.seasons > _MOST_SEASONS:
            raise ConfigError(
                f"Seasonal takes at most {_MOST_SEASONS} seasons, not {self.seasons}. Give fewer a longer duration, "
                f"or use Trigonometric({self.seasons * self.duration}, [1, 2, 3])."
            )

    @property
    def label(self) -> str:
        duration = f"x{self.duration}" if self.duration > 1 else ""
        return self.name or f"seasonal_{self.seasons}{duration}"

    @property
    def size(self) -> int:
        return (len(self.entries) or self.seasons) - 1

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        seasons = clock.seasons(self.seasons, self.duration)
        return self._with(entries=tuple(seasons.names) if seasons else ())

    def rows_in_a_cycle(self, clock: Clock) -> float:
        return (self.size + 1) * self.duration

    def notes_on_rows(self, clock: Clock) -> list[str]:
        seasons, calendar = clock.seasons(self.seasons, self.duration), clock.calendar
        if not (seasons and calendar and calendar.hours) or seasons.fit_the_clock:
            return []
        return [
            f"{self.label} repeats every {self.seasons * self.duration} periods of the clock, closed ones included. "
            f"A day has {calendar.hours.day} of those, and a week {calendar.hours.week}."
        ]

    def counter(self, clock: Clock) -> np.ndarray:
        if seasons := clock.seasons(self.seasons, self.duration):
            return seasons.counter
        if (self.seasons, self.duration) == (_WEEKDAYS, 1) and (business_day := clock.business_day) is not None:
            return business_day
        return clock.period // self.duration


@dataclass(frozen=True)
class MonthlyCycle(Cycle, public=True):
    """An effect for each month of the year, for dated rows that are finer than months.

    It is a `Seasonal` whose season changes on the first of each month. In month k:

        γ_k = −(γ_{k-1} + … + γ_{k-11}) + N(0, σ²)

    Args:
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each of the first effects. None means a wide normal about zero.
        name: what the results call it. None means "monthly".

    Raises:
        ConfigError: if a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddMonthlyAnnualCycle`.
    """

    prior: DriftPrior | None = None
    initial: Normal | None = None

    usual_name, size = "monthly", 11

    def counter(self, clock: Clock) -> np.ndarray:
        days = clock.days("MonthlyCycle", longest_step=31)
        return np.asarray(12 * days.year + days.month - 1)

    def season_names(self) -> list[str]:
        return "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


@dataclass(frozen=True)
class Trigonometric(RandomWalks, public=True):
    """A seasonal pattern made of sines and cosines whose sizes change slowly.

    It needs few states, so it suits a long or fractional period P, such as 365.25 days.

        γ_t = Σ_f a_ft cos(2π f t/P) + b_ft sin(2π f t/P)
        a_ft = a_{f,t-1} + N(0, σ²),    and b_ft likewise

    Args:
        period: P, in rows.
        frequencies: the f, in cycles per period, such as `[1, 2, 3]`. More of them allow a sharper pattern.
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each first a and b. None means a wide normal about zero.
        harmonic: whether all a and b share one σ, which gives the same model as the textbook form with rotating states.
            If it is false, or the prior changes in time, each has a separate σ.
        name: what the results call it. None means "trigonometric_12" for a period of twelve.

    Raises:
        ConfigError: if a number is not positive, a frequency appears twice, or a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddTrig`.
    """

    period: float
    frequencies: Sequence[float]
    prior: DriftPrior | None = None
    initial: Normal | None = None
    _: KW_ONLY
    harmonic: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.positive, "period")
        self._check(checks.list_of(checks.positive), "frequencies")
        self._check(checks.known, "period", "frequencies")
        self._check(checks.flag, "harmonic")
        if len(set(self.frequencies)) < len(self.frequencies):
            raise ConfigError(f"Trigonometric: a frequency appears twice in {list(self.frequencies)}.")

    @property
    def label(self) -> str:
        return self.name or f"trigonometric_{self.period:g}"

    @property
    def size(self) -> int:
        return 2 * len(self.frequencies)

    def rows_in_a_cycle(self, clock: Clock) -> float:
        return self.period

    def pattern(self, clock: Clock) -> Pattern:
        angles = 2 * np.pi * np.outer(clock.position(self.period), self.frequencies) / self.period
        return Pattern(np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(angles), -1))

    def drifts(self) -> list[Drift]:
        prior = self.prior or self._usual_prior(scale=_USUAL_WAVE_DRIFT / self.period**0.5)
        if self.harmonic and not prior.changes_in_time:
            return [self._drift(prior, range(self.size))]
        labels = tuple(f"{self.label}_{wave}_{number:g}" for number in self.frequencies for wave in ("cos", "sin"))
        return [Drift(self.key, prior, labels, tuple(range(self.size)))]
