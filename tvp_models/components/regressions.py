"""The regressors of a structural model: those with constant coefficients, and those with drifting ones."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from tvp_models import checks
from tvp_models.components.autoregressive import MOST_LAGS, autoregression, define_stationary, innovation_sd
from tvp_models.components.base import Component, Coordinates, Dynamics, Kind, Pattern, starting
from tvp_models.components.drift import Drift
from tvp_models.components.pivots import define_pivots
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.data.formula import split_formula
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogInverseGamma
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.base import Columns, DriftPrior, Normal, RegressionPrior
from tvp_models.priors.per_term import for_each, one_or_each
from tvp_models.priors.sd_prior import RelativeSdPrior
from tvp_models.priors.sites import Move, Sites, Values
from tvp_models.priors.spike_slab import SpikeSlab

_BSTS_PRIOR = RelativeSdPrior(0.01, 1.0)
_SLAB_DF = 4


@dataclass(frozen=True)
class StaticRegression(Component):
    """The right side of the model's formula."""

    prior: RegressionPrior
    entries: tuple[str, ...] = field(default=(), init=False, metadata={"in_config": False})

    usual_name, kind, coefficient_name = "regression", Kind.CONSTANT, "coefficient"

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        prior = self.prior
        prior.check_regressors(terms)
        # Without its intercept, the model would hold that the mean of y is zero.
        if self.share_of_changes is not None and isinstance(prior, SpikeSlab):
            prior = prior.keeping_intercept(terms)
        return self._with(entries=tuple(terms), prior=prior)

    def pattern(self, clock: Clock) -> Pattern:
        return Pattern(np.ones((len(clock.index), self.size)))

    def regressor_of(self) -> list[int | None]:
        return list(range(self.size))

    def centres(self, data: Arrays) -> Array:
        return data.prior_scales.static_centre

    def coordinates(self) -> Coordinates:
        return {"term": list(self.entries)}

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        scales = data.prior_scales
        if self.share_of_changes is not None and isinstance(self.prior, SpikeSlab):
            log_noise_sd = self._log_slab_units(sites, data, self.share_of_changes)
        columns = Columns(
            self.entries,
            scales.gram,
            scales.static_sd,
            scales.mean,
            data.y_sd,
            data.y_unit,
            log_noise_sd,
            scales.changes.ratios,
        )
        prior = self.prior.define_coefficients(sites, columns)
        is_kept = ~scales.static_idle | self.prior.has_units
        return prior._replace(mean=is_kept * prior.mean, factor=is_kept[:, None] * prior.factor)

    def report(self, sites: Sites, values: Array) -> None:
        sites.report(self.coefficient_name, values, "term")

    def _log_slab_units(self, sites: Sites, data: Arrays, share: float) -> Array:
        """For each term, what takes the place of σ in the slab, which by default is ten of these wide.

        A slab that shrinks with σ forces noise on a y that is well explained. This one is as wide as a term that
        explains all of y's changes, times a learned factor that gives it the tails of Student's t. Those let collinear
        terms offset each other. Counts understate their signal, so their small `share` widens it.
        """
        scales = data.prior_scales
        explained = jnp.minimum(scales.changes.ratios * scales.static_sd, data.y_sd)
        units = jnp.where(np.array(self.entries) == "Intercept", data.y_sd, explained / (10 * share))
        mixing = LogInverseGamma(_SLAB_DF / 2, math.log(_SLAB_DF / 2))
        return jnp.log(units) + sites.sample("log_slab_variance", mixing, 0.0, Move.COLLAPSED) / 2


@dataclass(frozen=True)
class DynamicRegression(Component, public=True):
    """Regressors whose coefficients change over time, as a component of a structural model.

    It adds x_t β_t to the signal. Each coefficient is a random walk or, with `lags`, an autoregression with mean zero.

        β_jt = β_{j,t-1} + N(0, σ²_j)                               lags = 0
        β_jt = φ_j1 β_{j,t-1} + … + φ_jp β_{j,t-p} + N(0, σ²_j)     lags = p

    The posterior has the paths as `dynamic_coefficient`, the φ as `dynamic_phi`, and the model's learned
    pivots as `dynamic_pivot`.

    Args:
        formula: the right side of a formula, such as "price + lag(income)". It gets no intercept.
        prior: the prior on the σ_j. None takes the default of the model's `prior_scale`, over the sd s_j of the
            regressor. `HierarchicalSdPrior()` pools them, and a shrinkage prior decides which coefficients move at all.
            A list or a mapping by term gives each term its prior, with the default for None or no entry.
        initial: the prior on the first coefficients, which may have a mean and an sd for each term. None means N(0,
            (s/s_j)²), where s is the sd of y, or the stationary distribution of an autoregression.
        lags: zero for random walks, or else the order p, at most 60. The φ are uniform over the stationary region.
        name: what the results call it. None means "dynamic", and "dynamic_2" and so on for further ones.

    Raises:
        ConfigError: if the formula is not text, `lags` is outside its range, or a prior is of the wrong kind.

    References:
        - Brodersen, Gallusser, Koehler, Remy and Scott (2015), Inferring causal impact using Bayesian structural
          time-series models, *Annals of Applied Statistics*.
        - Scott, the R package bsts: `AddDynamicRegression`.
    """

    formula: str
    prior: DriftPrior | Sequence[DriftPrior | None] | Mapping[str, DriftPrior | None] | None = None
    initial: Normal | None = None
    _: KW_ONLY
    lags: int = 0
    entries: tuple[str, ...] = field(default=(), init=False, metadata={"in_config": False})
    first_column: int = field(default=0, init=False, metadata={"in_config": False})  # among the dynamic regressors
    learns_pivots: bool = field(default=False, init=False, repr=False, metadata={"in_config": False})
    # Where no level can take up the spillover, one more state does. It is last, and starts at zero.
    has_offset: bool = field(default=False, init=False, repr=False, metadata={"in_config": False})

    usual_name, usual_step = "dynamic", 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.text, "formula")
        self._check(partial(checks.whole, least=0, most=MOST_LAGS), "lags")
        self._check(one_or_each(_prior_or_none), "prior")
        self._check_parts(priors=())

    @property
    def right_side(self) -> str:
        return split_formula(self.formula)[1]

    @property
    def placement(self) -> Kind:
        return Kind.TRANSITION if self.lags else Kind.WALK

    @property
    def size(self) -> int:
        return self._coefficient_states + self.has_offset

    @property
    def receiver(self) -> int | None:
        return self._coefficient_states if self.has_offset else None

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        if not terms:
            raise ConfigError(f"DynamicRegression({self.formula!r}) has no regressor. A LocalLevel drifts as 1 would.")
        if self.initial:
            self.initial.check_regressors(terms)
        return super().bound(clock, terms)

    def after_columns(self, count: int) -> Self:
        return self._with(first_column=count)

    def learning_pivots(self, has_receiver: bool) -> Self:
        if self.lags:  # the steps of an autoregression fade, and those of a level would not
            return self
        return self._with(learns_pivots=True, has_offset=not has_receiver)

    def pattern(self, clock: Clock) -> Pattern:
        is_current = np.arange(self.size) % self._stride == 0  # the other states are lags
        return Pattern(np.tile(1.0 * is_current, (len(clock.index), 1)))

    def regressor_of(self) -> list[int | None]:
        return [None if state == self.receiver else state // self._stride for state in range(self.size)]

    def centres(self, data: Arrays) -> Array:
        return self._with_offset(jnp.kron(data.prior_scales.dynamic_centre[self._columns], jnp.eye(self._stride)[0]))

    def coordinates(self) -> Coordinates:
        return {f"{self.key}_term": list(self.entries), f"{self.key}_lag": list(range(1, self.lags + 1))}

    def drifts(self) -> list[Drift]:
        states = tuple(range(0, self._coefficient_states, self._stride))
        columns = tuple(self._columns.tolist())
        usual = self._usual_prior(_BSTS_PRIOR)
        if not isinstance(self.prior, Sequence | Mapping):
            return [Drift(self.key, self.prior or usual, self.entries, states, regressors=columns)]
        if not self.entries:
            return []
        priors = for_each("DynamicRegression: prior", self.prior, self.entries, None)
        return [
            Drift(f"{self.key}_{_as_key(term)}", prior or usual, (term,), (state,), regressors=(column,))
            for term, prior, state, column in zip(self.entries, priors, states, columns, strict=True)
        ]

    def define(self, sites: Sites, data: Arrays) -> None:
        if self.lags:
            phi = define_stationary(sites, len(self.entries), self.lags)
            sites.report(f"{self.key}_phi", phi, f"{self.key}_term", f"{self.key}_lag")
        if self.learns_pivots:
            centre, sd = data.prior_scales.dynamic_centre[self._columns], data.prior_scales.dynamic_sd[self._columns]
            sites.report(f"{self.key}_pivot", centre + sd * define_pivots(sites, len(centre)), f"{self.key}_term")

    def spillover(self, draw: Values, data: Arrays) -> Array | None:
        if not self.learns_pivots:
            return None
        return self.centres(data) - self._with_offset(draw[f"{self.key}_pivot"])

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        initial = self.initial and self.initial.for_terms(self.entries)
        x_sd = data.prior_scales.dynamic_sd[self._columns]
        first = starting(initial, data, len(self.entries), variance=data.y_variance / x_sd**2)
        scales = jnp.concatenate([draw[drift.scales] for drift in self.drifts()])
        is_left_out = data.prior_scales.dynamic_idle[self._columns] & (scales == 0) & (initial is None)
        first = Dynamics(~is_left_out * first.mean, ~is_left_out * first.variance)
        if not self.lags:
            return Dynamics(self._with_offset(first.mean), self._with_offset(first.variance))

        def of_terms(drift: Drift) -> Dynamics:
            terms = np.array(drift.states) // self.lags
            fallback = jax.tree.map(lambda leaf: jnp.tile(leaf[terms, None], self.lags), first)
            each = jax.vmap(partial(autoregression, initial=initial))
            return each(draw[f"{self.key}_phi"][terms], innovation_sd(drift, draw), fallback)

        by_drift = [of_terms(drift) for drift in self.drifts()]
        mean, variance, transition, start = jax.tree.map(lambda *parts: jnp.concatenate(parts), *by_drift)
        return Dynamics(mean.ravel(), variance.ravel(), block_diag(*transition), block_diag(*start))

    def report(self, sites: Sites, values: Array) -> None:
        coefficients = values[:, : self._coefficient_states : self._stride]
        sites.report(f"{self.key}_coefficient", coefficients.T, f"{self.key}_term", "time")

    def _with_offset(self, by_state: Array) -> Array:
        return jnp.pad(by_state, (0, int(self.has_offset)))

    @property
    def _coefficient_states(self) -> int:
        return len(self.entries) * self._stride

    @property
    def _stride(self) -> int:
        return max(self.lags, 1)

    @property
    def _columns(self) -> np.ndarray:
        return self.first_column + np.arange(len(self.entries))


def _prior_or_none(name: str, value: object) -> DriftPrior | None:
    return None if value is None else one_of(DriftPrior)(name, value)


def _as_key(term: str) -> str:
    return re.sub(r"\W+", "_", term).strip("_")
