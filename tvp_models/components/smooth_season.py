"""A season of any period as a sum of waves, of which the faster ones are expected to be smaller."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Self

import jax.numpy as jnp
import numpy as np

from tvp_models import checks
from tvp_models.components.base import Component, Dynamics, Pattern
from tvp_models.components.drift import Drift, define_sd, static_prior
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import as_dates
from tvp_models.data.clock import Clock
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, DataError
from tvp_models.priors.base import DriftPrior
from tvp_models.priors.half_normal import RelativeHalfNormal
from tvp_models.priors.sites import Sites, Values

SPANS = {"day": "daily", "week": "weekly", "year": "yearly"}
_DECAY = 0.7
_DAYS_A_YEAR = 365.2425
_USUAL_DRIFT = 0.5  # over a whole cycle


@dataclass(frozen=True)
class SmoothSeason(Component, public=True):
    """A seasonal pattern made of waves, of which the faster ones are expected to be smaller.

    Its overall size τ is learned, so a season that is not in the data shrinks away. It is the season of
    `AutoStructural`.

        γ_t = Σ_j j^−0.7 (a_jt cos(2π j t/P) + b_jt sin(2π j t/P))
        a_jt = a_{j,t-1} + N(0, σ²),    a_j1 ~ N(0, τ²),    and b_jt likewise

    The posterior has τ under the component's name, as in `yearly_sd`.

    Args:
        period: "day", "week" or "year", which follow the calendar; or P as a number of rows, at least 2.
        waves: the j, in cycles per period, such as `[1, 2, 3]`. None of them may exceed P/2.
        prior: the prior on σ. None means `RelativeHalfNormal(0.5/√P)`.
        size_prior: the prior on τ. The unit of a `RelativeHalfNormal` is here the size of a wave that would explain all
            of y's changes, or the sd of y if that is less.
        profile: further waves that are known and do not change, as rows of j, a and b in the data's units.
        name: what the results call it. None means "daily", "weekly" or "yearly", or "season_12" for a period of twelve
            rows.

    Raises:
        ConfigError: if the period or a wave is invalid, a wave appears twice, or `size_prior` changes in time.

    References:
        The decay of the waves and the priors are this library's own. The nearest component elsewhere is:

        - Scott, the R package bsts: `AddTrig`.
    """

    period: str | float
    waves: Sequence[int]
    _: KW_ONLY
    prior: DriftPrior | None = None
    size_prior: DriftPrior = RelativeHalfNormal(0.3)
    profile: Sequence[Sequence[float]] = field(default=(), repr=False)
    entries: tuple[tuple[int, str], ...] = field(default=(), init=False, metadata={"in_config": False})
    # How far the slowest wave moves from one row to the next, over its size.
    change_per_size: float = field(default=1.0, init=False, repr=False, metadata={"in_config": False})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.known, "period")
        self._check(as_period, "period")
        self._check(checks.list_of(checks.whole), "waves")
        self._check(one_of(DriftPrior), "prior", optional=True)
        self._check(static_prior, "size_prior")
        self._check(_profile, "profile")
        if len(set(self.waves)) < len(self.waves):
            raise ConfigError(f"SmoothSeason: a wave appears twice in {list(self.waves)}.")

    @property
    def label(self) -> str:
        usual = SPANS[self.period] if isinstance(self.period, str) else f"season_{self.period:g}"
        return self.name or usual

    def rows_in_a_cycle(self, clock: Clock) -> float:
        return rows_in(self.period, clock)

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        rows = self.rows_in_a_cycle(clock)
        if 2 * max(self.waves) > rows:
            raise DataError(f"{self.label} has {rows:g} rows in a cycle, too few for the wave {max(self.waves)}.")
        entries = []
        for j in self.waves:
            entries.append((j, "cos"))
            if 2 * j < rows:  # the sine of the fastest wave is zero in every row
                entries.append((j, "sin"))
        if self.profile:
            entries.append((0, "profile"))
        rows = float(f"{rows:.2g}")  # a year of trading days differs a little from table to table
        prior = self.prior or RelativeHalfNormal(_USUAL_DRIFT / rows**0.5)
        return self._without(profile=(), prior=prior, entries=tuple(entries), change_per_size=2 * np.sin(np.pi / rows))

    def pattern(self, clock: Clock) -> Pattern:
        angle = 2 * np.pi * cycles_passed(self.period, clock)
        columns = [j**-_DECAY * getattr(np, kind)(j * angle) for j, kind in self.entries if j]
        if profile := self.given.profile:
            columns.append(sum(a * np.cos(j * angle) + b * np.sin(j * angle) for j, a, b in profile))
        return Pattern(np.column_stack(columns))

    def drifts(self) -> list[Drift]:
        return [self._drift(self.prior, [state for state, (j, _) in enumerate(self.entries) if j])]

    def define(self, sites: Sites, data: Arrays) -> None:
        largest = jnp.minimum(data.prior_scales.changes.sd / self.change_per_size, data.y_sd)
        sites.report(f"{self.key}_sd", define_sd(sites.scope("size"), self.size_prior, data, largest))

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        is_wave = np.array([j > 0 for j, _ in self.entries])
        return Dynamics(~is_wave * jnp.asarray(data.y_unit), is_wave * draw[f"{self.key}_sd"] ** 2)


def rows_in(period: str | float, clock: Clock) -> float:
    if not isinstance(period, str):
        return period
    if clock.calendar is None or (rows := clock.calendar.rows_per(period)) is None:  # type: ignore[arg-type]
        raise DataError(f"A season of the {period} needs rows that are indexed by date. Or give its period in rows.")
    return rows


def cycles_passed(period: str | float, clock: Clock) -> np.ndarray:
    """In each row, since the first fitted one."""
    rows, calendar = rows_in(period, clock), clock.calendar
    if period == "year" and calendar and (calendar.hours or calendar.kind == "trading"):
        first = clock.index[:1] if clock.origin is None else clock.origin
        return np.asarray((as_dates(clock.index) - as_dates(first)[0]).total_seconds()) / 86400 / _DAYS_A_YEAR
    return clock.position(rows) / rows


def as_period(name: str, value: object) -> str | float:
    return checks.choice(name, value, SPANS) if isinstance(value, str) else checks.number(name, value, above=1.999)


def _profile(name: str, value: object) -> tuple[tuple[float, ...], ...]:
    if isinstance(value, list | tuple) and not value:
        return ()
    rows = checks.list_of(checks.list_of(checks.number))(name, value)
    if any(len(row) != 3 for row in rows):
        raise ConfigError(f"{name} must have rows of three numbers: a wave, and the sizes of its cosine and sine.")
    return rows
