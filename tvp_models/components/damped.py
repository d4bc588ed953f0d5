"""Lasting and passing movements, under priors that shrink each away unless the data ask for it."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, nn

from tvp_models import checks
from tvp_models.components.base import Component, Dynamics, Kind, Pattern
from tvp_models.components.drift import Drift, define_sd, static_prior
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label
from tvp_models.data.clock import Clock
from tvp_models.data.timeline import date_like
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogitBeta
from tvp_models.priors.base import DriftPrior
from tvp_models.priors.half_normal import RelativeHalfNormal
from tvp_models.priors.sites import Move, Sites, Values

_PERSISTENCE = 3.0  # both shapes of the beta prior on φ


@dataclass(frozen=True)
class DampedTrend(Component, public=True):
    """A trend whose slope returns to a long-run drift, under priors that shrink away what the data do not need.

    It has the equations of `SemilocalLinearTrend`, and is the trend of `AutoStructural`.

        μ_t = μ_{t-1} + δ_{t-1} + N(0, σ²_level)
        δ_t = D + φ (δ_{t-1} − D) + N(0, σ²_slope)
        D ~ N(0, τ²),    φ ~ Beta(3, 3)

    The slope starts from its stationary distribution, and the level from a wide normal about the first y. The
    posterior has δ as `slope`, D as `slope_mean`, τ as `slope_mean_sd` and φ as `slope_phi`.

    Args:
        level_prior: the prior on σ_level.
        slope_prior: the prior on σ_slope.
        drift_prior: the prior on τ. A `RelativeHalfNormal` is here in units of the root mean square of y's changes.
        breaks: dates at which the level may shift by any amount, such as `["2020-03"]`.
        name: what the results call it. None means "trend".

    Raises:
        ConfigError: if a prior is of the wrong kind, `drift_prior` changes in time, or `breaks` is not a list.

    References:
        The priors and the breaks are this library's own. The equations are those of:

        - Scott, the R package bsts: `AddSemilocalLinearTrend`.
    """

    _: KW_ONLY
    level_prior: DriftPrior = RelativeHalfNormal(0.3)
    slope_prior: DriftPrior = RelativeHalfNormal(0.4)
    drift_prior: DriftPrior = RelativeHalfNormal(0.25)
    breaks: Sequence[Hashable] = ()

    usual_name, kind, has_level, size = "trend", Kind.TRANSITION, True, 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(one_of(DriftPrior), "level_prior", "slope_prior")
        self._check(static_prior, "drift_prior")
        self._check(_dates, "breaks")

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        return self._without(breaks=())

    def pattern(self, clock: Clock) -> Pattern:
        design, index = super().pattern(clock).design, clock.index
        # A row's label comes first, since not all can be read back: a fiscal quarter looks like a calendar one.
        by_label = {label(date): date for date in index} if self.given.breaks else {}
        is_break = np.zeros(len(index), bool)
        for given in self.given.breaks:
            date = by_label[given] if given in by_label else date_like(given, index, "The break")
            is_break |= np.arange(len(index)) == index.searchsorted(date)
        return Pattern(design, restarts=design * (is_break & clock.moves)[:, None])

    def drifts(self) -> list[Drift]:
        return [
            Drift("level", self.level_prior, ("level",), (0,)),
            Drift("slope", self.slope_prior, ("slope",), (1,), accumulations=2),
        ]

    def define(self, sites: Sites, data: Arrays) -> None:
        sites.report("slope_phi", _persistence(sites))
        change = jnp.hypot(data.y_change, data.prior_scales.changes.mean)
        sites.report("slope_mean_sd", define_sd(sites.scope("drift"), self.drift_prior, data, change))

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        phi, (_, slope) = draw["slope_phi"], self.drifts()
        level_variance = self._first_level(None, data).variance[0]
        slope_variance = draw[slope.scales][0] ** 2 / (1 - phi**2)
        return Dynamics(
            mean=jnp.array([data.prior_scales.first, 0, 0], float),
            variance=jnp.array([level_variance, slope_variance, draw["slope_mean_sd"] ** 2], float),
            transition=jnp.array([[1, 1, 0], [0, phi, 1 - phi], [0, 0, 1]], float),
            start=jnp.array([[1, 0, 0], [0, 1, 1], [0, 0, 1]], float),
        )

    def report(self, sites: Sites, values: Array) -> None:
        sites.report("slope", values[:, 1], "time")
        sites.report("slope_mean", values[-1, 2])


@dataclass(frozen=True)
class Swings(Component, public=True):
    """Passing swings about the trend, as a stationary autoregression.

    It takes up the movements that die out, so that they do not widen the intervals of a long forecast.

        c_t = φ (1 − ψ) c_{t-1} + ψ c_{t-2} + N(0, σ²)
        φ ~ Beta(3, 3),    (ψ + 1)/2 ~ Beta(3, 3) if smooth, else ψ = 0

    φ is the first autocorrelation and ψ the second partial one. The posterior has them as `swings_phi` and
    `swings_partial`.

    Args:
        prior: the prior on σ.
        smooth: whether to take two lags in place of one, so that a swing can build up gradually.
        name: what the results call it. None means "swings".

    Raises:
        ConfigError: if the prior is of the wrong kind, or changes in time.

    References:
        The priors are this library's own. The nearest component elsewhere is:

        - Scott, the R package bsts: `AddAr`.
    """

    prior: DriftPrior = RelativeHalfNormal(0.6)
    _: KW_ONLY
    smooth: bool = False

    usual_name, kind = "swings", Kind.TRANSITION

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(static_prior, "prior")
        self._check(checks.flag, "smooth")

    @property
    def size(self) -> int:
        return 1 + self.smooth

    def drifts(self) -> list[Drift]:
        return [self._drift(self.prior)]

    def define(self, sites: Sites, data: Arrays) -> None:
        sites.report(f"{self.key}_phi", _persistence(sites))
        if self.smooth:
            sites.report(f"{self.key}_partial", 2 * _persistence(sites.scope("second")) - 1)

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        phi, sd = draw[f"{self.key}_phi"], draw[self.drifts()[0].scales]
        if not self.smooth:
            return Dynamics(jnp.zeros(1), sd**2 / (1 - phi**2), jnp.reshape(phi, (1, 1)))
        partial, unexplained = draw[f"{self.key}_partial"], 1 - phi**2
        transition = jnp.array([[phi * (1 - partial), partial], [1, 0]])
        start = jnp.array([[1, 0], [phi, unexplained**0.5]])
        return Dynamics(jnp.zeros(2), jnp.tile(sd**2 / unexplained / (1 - partial**2), 2), transition, start)


def _persistence(sites: Sites) -> Array:
    return nn.sigmoid(sites.sample("logit_phi", LogitBeta(_PERSISTENCE, _PERSISTENCE), 0.0, Move.COLLAPSED))


def _dates(name: str, value: object) -> tuple[str | float, ...]:
    if isinstance(value, str) or not np.iterable(value):
        raise ConfigError(f"{name} must be a list of dates, such as ['2020-03'], not {value!r}.")
    return tuple(_date(name, date) for date in value)


def _date(name: str, date: object) -> str | float:
    """As text, or as the number of an undated row."""
    if isinstance(date, np.number):
        date = date.item()
    return date if isinstance(date, int | float) else checks.text(name, label(date))
