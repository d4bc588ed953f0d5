"""Levels and trends."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax.numpy as jnp
from jax import Array, nn
from jax.scipy import special
from numpyro import distributions
from scipy.special import ndtr

from tvp_models import checks
from tvp_models.components.base import Component, Dynamics, Kind, RandomWalks, starting
from tvp_models.components.drift import Drift
from tvp_models.data.arrays import Arrays
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogitBeta
from tvp_models.numerics.types import Number, Numbers
from tvp_models.priors.base import DriftPrior, Law, Normal, fixed_or_sampled, law_or
from tvp_models.priors.per_term import for_each, one_or_each
from tvp_models.priors.sites import Move, Sites, Values
from tvp_models.priors.student import StudentSteps, StudentWeights

_PARTS, _USUAL_DF_RANGE = ("level", "slope"), (1.0, 500.0)


@dataclass(frozen=True)
class StaticIntercept(Component, public=True):
    """A level that never changes.

        μ_t = μ

    Args:
        initial: the prior on μ. None means a wide normal about the first y.
        name: what the results call it. None means "intercept".

    Raises:
        ConfigError: if `initial` is not a normal prior.

    References:
        - Scott, the R package bsts: `AddStaticIntercept`.
    """

    initial: Normal | None = None

    usual_name, has_level, size = "intercept", True, 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts(priors=())

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        return self._first_level(self.initial, data)


@dataclass(frozen=True)
class LocalLevel(RandomWalks, public=True):
    """A level that follows a random walk. Its forecast is flat, with intervals that widen.

        μ_t = μ_{t-1} + N(0, σ²)

    The posterior has σ in `sigma_state`.

    Args:
        prior: the prior on σ. None takes the default of the model's `prior_scale`. A shrinkage prior decides
            whether the level moves at all, and `DynamicHorseshoe()` finds breaks.
        initial: the prior on the level in the first row. None means a wide normal about the first y.
        name: what the results call it. None means "level".

    Raises:
        ConfigError: if a prior is of the wrong kind.

    References:
        - Scott, the R package bsts: `AddLocalLevel`.
    """

    prior: DriftPrior | None = None
    initial: Normal | None = None

    usual_name, has_level, size, usual_step = "level", True, 1, 1.0

    def drifts(self) -> list[Drift]:
        drift = self._drift(self.prior)
        return [drift if self.prior else replace(drift, unit="with_trend")]

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        return self._first_level(self.initial, data)


@dataclass(frozen=True)
class LocalLinearTrend(Component, public=True):
    """A level and a slope that both follow random walks. Its forecast continues the latest slope.

        μ_t = μ_{t-1} + δ_{t-1} + N(0, σ²_level)
        δ_t = δ_{t-1} + N(0, σ²_slope)

    The posterior has δ as `slope`, and the two σ in `sigma_state`.

    Args:
        prior: the prior on each of the two σ. None takes the default of the model's `prior_scale`.
        initial: the prior on the first level. None means a wide normal about the first y.
        level_prior: the prior on σ_level alone. None means `prior`.
        slope_prior: the prior on σ_slope alone. None means `prior`.
        initial_slope: the prior on the first slope. None means a wide normal about (last y − first y)/rows.
        name: what the results call it. None means "trend".

    Raises:
        ConfigError: if a prior is of the wrong kind.

    References:
        - Scott and Varian (2014), Predicting the present with Bayesian structural time series, *International Journal
          of Mathematical Modelling and Numerical Optimisation*.
    """

    prior: DriftPrior | None = None
    initial: Normal | None = None
    _: KW_ONLY
    level_prior: DriftPrior | None = None
    slope_prior: DriftPrior | None = None
    initial_slope: Normal | None = None

    usual_name, kind, has_level, size = "trend", Kind.TRANSITION, True, 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts(("prior", "level_prior", "slope_prior"), ("initial", "initial_slope"))

    def drifts(self) -> list[Drift]:
        level_prior = self.level_prior or self.prior or self._usual_prior()
        slope = Drift("slope", self._usual_prior(scale=1.0), ("slope",), (1,), accumulations=2, unit="bend")
        if given := self.slope_prior or self.prior:
            slope = replace(slope, prior=given, unit="unseasonal")
        return [Drift("level", level_prior, ("level",), (0,)), slope]

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        slope = starting(self.initial_slope, data, 1, data.prior_scales.slope, self._slope_variance(data))
        return _joined([self._first_level(self.initial, data), slope], [[1, 1], [0, 1]])

    def report(self, sites: Sites, values: Array) -> None:
        sites.report("slope", values[:, 1], "time")

    def _slope_variance(self, data: Arrays) -> Array:
        scales = data.prior_scales
        return scales.slope_variance if self.share_of_changes is None else scales.changes.largest**2


@dataclass(frozen=True)
class StudentLinearTrend(LocalLinearTrend, public=True):
    """A `LocalLinearTrend` whose steps have heavy tails, so that it can jump and bend.

        μ_t = μ_{t-1} + δ_{t-1} + σ_level · t(ν_level)
        δ_t = δ_{t-1} + σ_slope · t(ν_slope)

    The posterior has the degrees of freedom ν as `level_df` and `slope_df`.

    Args:
        prior: the prior on each of the two σ. None takes the default of the model's `prior_scale`.
        initial: the prior on the first level. None means a wide normal about the first y.
        level_prior: the prior on σ_level alone. None means `prior`.
        slope_prior: the prior on σ_slope alone. None means `prior`.
        initial_slope: the prior on the first slope. None means a wide normal about (last y − first y)/rows.
        df: one ν for both, or one for each, as in `{"level": 3}` or `[3, None]`. None learns it.
        df_range: the ends of the uniform prior on a learned ν: one pair for both, or as in `{"slope": (2, 30)}`.
        name: what the results call it. None means "trend".

    Raises:
        ConfigError: if a prior changes in time or is of the wrong kind, or a number is outside its range.

    References:
        - Scott, the R package bsts: `AddStudentLocalLinearTrend`.
    """

    _: KW_ONLY
    df: float | Sequence[float | None] | Mapping[str, float | None] | None = None
    df_range: tuple[float, float] | Mapping[str, tuple[float, float]] = _USUAL_DF_RANGE

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(one_or_each(_df_or_none), "df")
        is_each = isinstance(self.df_range, Mapping)
        self._check(one_or_each(checks.positive_range) if is_each else checks.positive_range, "df_range")
        self._weights()
        if any(drift.prior.changes_in_time for drift in super().drifts()):
            raise ConfigError("StudentLinearTrend needs static priors. Put this one on a LocalLinearTrend instead.")

    def drifts(self) -> list[Drift]:
        pairs = zip(super().drifts(), self._weights(), strict=True)
        return [replace(drift, prior=StudentSteps(drift.prior, weights)) for drift, weights in pairs]

    def _weights(self) -> list[StudentWeights]:
        df = self.df if isinstance(self.df, Sequence | Mapping) else (self.df, self.df)
        df_range = self.df_range if isinstance(self.df_range, Mapping) else dict.fromkeys(_PARTS, self.df_range)
        dfs = for_each("StudentLinearTrend: df", df, _PARTS, None)
        ranges = for_each("StudentLinearTrend: df_range", df_range, _PARTS, _USUAL_DF_RANGE)
        return list(map(StudentWeights, dfs, ranges))


@dataclass(frozen=True)
class SemilocalLinearTrend(LocalLinearTrend, public=True):
    """A trend whose slope returns to a long-run value D.

    Its long forecasts spread far less than those of a `LocalLinearTrend`.

        μ_t = μ_{t-1} + δ_{t-1} + N(0, σ²_level)
        δ_t = D + φ (δ_{t-1} − D) + N(0, σ²_slope)

    The posterior has δ as `slope`, D as `slope_mean` and φ as `slope_phi`.

    Args:
        prior: the prior on each of the two σ. None takes the default of the model's `prior_scale`.
        initial: the prior on the first level. None means a wide normal about the first y.
        level_prior: the prior on σ_level alone. None means `prior`.
        slope_prior: the prior on σ_slope alone. None means `prior`.
        initial_slope: the prior on the first slope. None means a wide normal about zero.
        slope_mean: the prior on D. None means a wide normal about zero.
        phi: the prior on the slope's persistence φ, as a `Normal` or a NumPyro distribution; or a number that fixes it.
        stationary: whether to cut a normal prior on φ off at −1 and 1.
        positive: whether to cut it off at 0, so that the slope does not zigzag.
        name: what the results call it. None means "trend".

    Raises:
        ConfigError: if a prior is of the wrong kind, or `phi` does not suit the range that is allowed.

    References:
        - Scott, the R package bsts: `AddSemilocalLinearTrend`.
    """

    _: KW_ONLY
    slope_mean: Normal | None = None
    phi: Normal | Law | float = Normal(0.0, 1.0)
    stationary: bool = True
    positive: bool = False

    size = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(one_of(Normal), "slope_mean", optional=True)
        self._check(checks.flag, "stationary", "positive")
        if type(self.phi) is distributions.Normal:
            self._check(one_of(Normal), "phi")
        if not isinstance(self.phi, Normal):
            self._check(law_or(checks.correlation if self.stationary else checks.number, *self._range), "phi")
        elif isinstance(self.phi.mean, Sequence | Mapping) or isinstance(self.phi.sd, Sequence | Mapping):
            raise ConfigError(f"SemilocalLinearTrend: phi takes one mean and one sd, not {self.phi!r}.")
        elif not checks.is_traced(self.phi.mean, self.phi.sd) and self._mass(self.phi)[1] < 1e-9:
            raise ConfigError(f"SemilocalLinearTrend: {self.phi!r} has next to no mass where phi may lie.")

    def define(self, sites: Sites, data: Arrays) -> None:
        if isinstance(self.phi, Normal):
            below, within = self._mass(self.phi)
            rank = nn.sigmoid(sites.sample("logit_phi", LogitBeta(1.0, 1.0), 0.0, Move.COLLAPSED))
            mean, sd = self.phi.moments(1)
            sites.report("slope_phi", mean + sd * special.ndtri(below + within * rank))
        else:
            sites.report("slope_phi", fixed_or_sampled(self.phi, sites, "phi", Move.COLLAPSED, 0.5))

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        phi, variance = draw["slope_phi"], self._slope_variance(data)
        level = self._first_level(self.initial, data)
        slope = starting(self.initial_slope, data, 1, 0.0, variance)
        slope_mean = starting(self.slope_mean, data, 1, 0.0, variance)
        return _joined([level, slope, slope_mean], [[1, 1, 0], [0, phi, 1 - phi], [0, 0, 1]])

    def report(self, sites: Sites, values: Array) -> None:
        super().report(sites, values)
        sites.report("slope_mean", values[-1, 2])

    @property
    def _range(self) -> tuple[float, float]:
        highest = 1 if self.stationary else math.inf
        lowest = 0 if self.positive else -highest
        return lowest, highest

    def _mass(self, prior: Normal) -> tuple[Numbers, Numbers]:
        """Below the range of φ, and within it."""
        mean, sd = prior.moments(1)
        cdf = special.ndtr if checks.is_traced(mean, sd) else ndtr
        below, up_to = (cdf((end - mean) / sd) if math.isfinite(end) else float(end > 0) for end in self._range)
        return below, up_to - below


def _df_or_none(name: str, value: object) -> float | None:
    return None if value is None else checks.positive(name, value)


def _joined(parts: list[Dynamics], transition: list[list[Number]]) -> Dynamics:
    mean = jnp.concatenate([part.mean for part in parts])
    variance = jnp.concatenate([part.variance for part in parts])
    return Dynamics(mean, variance, jnp.array(transition, float))
