"""Stochastic volatility in mean, with drifting coefficients."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields

import jax.numpy as jnp
import pandas as pd
from jax import Array

from tvp_models import checks
from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.components.pivots import check_pivot
from tvp_models.data.arrays import Arrays
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.formula_model import FormulaModel, check_terms
from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.regression.fit import RegressionFit
from tvp_models.models.regression.model import bound_regression, scaling_of
from tvp_models.models.regression.simulation import Simulator
from tvp_models.models.simulation import Simulation
from tvp_models.numerics.autoregression import lagged
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.observation.stochastic_volatility import Dynamics, StochasticVolatility
from tvp_models.priors.base import DriftPrior, Slots
from tvp_models.priors.horseshoe_paths import DynamicHorseshoe, StaticHorseshoe
from tvp_models.priors.plain import InverseGamma, WideNormal
from tvp_models.priors.shrinkage import DRIFT_NAMES, Horseshoe, Ridge, Shrinkage, shrunken_drift, shrunken_mean
from tvp_models.priors.sites import Move, Sites, Values

VARIANCE_TERM = "exp(h)"
_WIDE = math.sqrt(10)


@dataclass(frozen=True)
class SVInMean(FormulaModel[RegressionFit], public=True):
    """Stochastic volatility in mean: the variance of the errors also moves the level of the series.

    It is used to ask whether uncertainty about inflation raises or lowers inflation.

        y_t = x_t β_t + γ_t exp(h_t) + N(0, exp h_t)
        h_t = μ + φ (h_{t-1} − μ) + δ y_{t-1} + N(0, σ²)

    β and γ follow random walks. The formula "y ~ 1" gives the unobserved-components model UC-SVM, or UC-SV with
    `in_mean=False`, and further regressors give TVP-SVM. The posterior has γ as the term `exp(h)` of `beta`, and δ as
    `sv_delta`. `fit` returns a `RegressionFit`.

    Args:
        formula: the series and its regressors, such as "infl ~ 1" or "infl ~ lag(infl)".
        shrinkage: the prior on the steps of β and γ. "hs" is one horseshoe on all their sds and starting values, "shs"
            is `StaticHorseshoe()`, "dhs" is `DynamicHorseshoe()`, and "none" is an inverse gamma. It also takes any
            prior on the steps. A static shrinkage prior, such as `TripleGamma()`, then covers the starting values too.
        in_mean: whether γ is in the model.
        feedback: whether δ is in the model. None means that it is if γ is.
        volatility: the prior on μ, φ and σ.
        standardize: whether to fit standardised y and x, as in `TVPRegression`. With an intercept, δ then multiplies y
            less its mean, so μ is the level of h at the mean of y.
        pivot: the value of each regressor about which its slope turns, as in `TVPRegression`. None learns it.
        delta_sd: the sd of the normal prior on δ, by default √10.
        initial_sd: the sd of the normal prior on the first coefficients, by default √10. A static shrinkage prior does
            not use it.
        intercept_drift_prior: under "none", the shape and the scale of the inverse gamma prior on the variance of the
            intercept's steps.
        drift_prior: the same for the other coefficients.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if the formula cannot be read, or an argument is of the wrong kind or outside its range.

    References:
        - Chan (2017), The stochastic volatility in mean model with time-varying parameters: an application to inflation
          modeling, *Journal of Business & Economic Statistics*.
        - Huber and Pfarrhofer (2021), Dynamic shrinkage in time-varying parameter stochastic volatility in mean models,
          *Journal of Applied Econometrics*.
    """

    _: KW_ONLY
    shrinkage: str | DriftPrior = "hs"
    in_mean: bool = True
    feedback: bool | None = None
    volatility: StochasticVolatility = StochasticVolatility(mu_sd=_WIDE)
    standardize: bool = True
    pivot: str | None = None
    delta_sd: float = _WIDE
    initial_sd: float = _WIDE
    intercept_drift_prior: tuple[float, float] = (4.5, 0.40625)
    drift_prior: tuple[float, float] = (4.5, 0.065)

    _fit_type = RegressionFit
    _takes_walks = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.shrinkage, str):
            checks.choice("SVInMean: shrinkage", self.shrinkage, ("none", "hs", "shs", "dhs"))
        else:
            self._check(one_of(DriftPrior), "shrinkage")
        self._check(checks.flag, "in_mean", "standardize")
        self._check(checks.flag, "feedback", optional=True)
        self._check(check_pivot, "pivot", optional=True)
        self._check(one_of(StochasticVolatility), "volatility")
        self._check(checks.positive, "delta_sd", "initial_sd")
        self._check(checks.positive_pair, "intercept_drift_prior", "drift_prior")

    def simulate(
        self,
        rows: int | pd.Index | pd.DataFrame = 200,
        *,
        beta_mean: float | Sequence[float] = 0.5,
        theta: float | Sequence[float] | None = None,
        rho: float = 0.5,
        sv_mu: float = -1.0,
        sv_phi: float = 0.9,
        sv_sigma: float = 0.3,
        sv_delta: float = 0.0,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate data from this model, with parameters that you choose.

        Args:
            rows: how many rows, with standard normal regressors; or a frame of regressors.
            beta_mean: the starting coefficients: one number, or one for each term, with γ last.
            theta: the variances of their steps, given in the same way. None means 1e-3, or 1e-6 under a prior that
                changes in time.
            rho: the persistence of such a prior, if it has one to learn.
            sv_mu: μ, the level of the log variance.
            sv_phi: φ, its persistence.
            sv_sigma: σ, the sd of its steps.
            sv_delta: δ. It multiplies y itself here, and a large one soon makes the series explode.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.

        Returns:
            The data, and the truth behind them.

        Raises:
            ConfigError: if a parameter is outside its range or has the wrong length, or `sv_delta` is given to a model
                without feedback.
            DataError: if the simulated series explodes.
        """
        if sv_delta and not self._has_feedback:
            raise ConfigError("This model has no delta. Set feedback=True, or leave sv_delta out.")
        prior = self._prior()
        if theta is None:
            theta = 1e-6 if prior.changes_in_time else 1e-3
        simulator = Simulator(self, rows, seed, [VARIANCE_TERM] if self.in_mean else [])
        truth = simulator.coefficients(prior, beta_mean, theta, rho)
        truth |= simulator.volatility(sv_mu, sv_phi, sv_sigma)
        if self._has_feedback:
            truth["sv_delta"] = checks.number("sv_delta", sv_delta)
        return simulator.run(truth)

    @property
    def _has_feedback(self) -> bool:
        return self.in_mean if self.feedback is None else self.feedback

    def _prior(self) -> DriftPrior:
        if not isinstance(self.shrinkage, str):
            return self.shrinkage
        unshrunken = _UnshrunkenDrift(*self.drift_prior, self.intercept_drift_prior)
        by_name = {"none": unshrunken, "hs": Horseshoe(), "shs": StaticHorseshoe(), "dhs": DynamicHorseshoe()}
        return by_name[self.shrinkage]

    def state_space_model(self) -> StateSpaceModel:
        prior = self._prior()
        if isinstance(prior, Shrinkage):
            coefficients = CoefficientsInMean(prior, prior, lead_in=1, in_mean=self.in_mean)
        else:
            coefficients = CoefficientsInMean(prior, WideNormal(self.initial_sd), lead_in=0, in_mean=self.in_mean)
        if self._has_feedback:
            return StateSpaceModel(coefficients, FeedbackVolatility.extending(self.volatility, self.delta_sd))
        return StateSpaceModel(coefficients, self.volatility)

    def bind(self, data: object) -> BoundRegression:
        design = self.design_for(data)
        scaling, terms = scaling_of(design, self.standardize), design.terms
        if self.in_mean:
            if VARIANCE_TERM in terms:
                raise ConfigError(f"{VARIANCE_TERM} is the name of gamma's term. Rename the column h.")
            scaling, terms = scaling.with_variance_term(), [*terms, VARIANCE_TERM]
        check_terms(self._prior(), terms, design)
        return bound_regression(design, self.state_space_model(), scaling, terms, self.pivot)


@dataclass(frozen=True)
class _UnshrunkenDrift(InverseGamma):
    """The margins of Chan's inverse Wishart. Like the shrinkage priors, it applies after standardising."""

    for_intercept: tuple[float, float]

    def parameters(self, slots: Slots) -> tuple[Array, Array]:
        shape, scale = self.for_intercept
        return jnp.where(slots.constant, shape, self.shape), jnp.where(slots.constant, scale, self.scale)


@dataclass(frozen=True)
class CoefficientsInMean(DriftingCoefficients):
    """With `in_mean`, e^h is the last regressor. A global-local `prior` covers the mean coefficients too."""

    in_mean: bool

    def design(self, x: Array, log_variance: Array) -> Array:
        return jnp.concatenate([x, jnp.exp(log_variance)[..., None]], axis=-1) if self.in_mean else x

    def define_priors(self, sites: Sites, slots: Slots, mean_slots: Slots) -> tuple[Array, Array, Array]:
        has_nothing_to_share = isinstance(self.prior, Ridge) or not self.mean_prior.shrinks
        if has_nothing_to_share or not isinstance(self.prior, Shrinkage):
            return super().define_priors(sites, slots, mean_slots)
        local_law = self.prior.define_global(sites.scope("drift"), DRIFT_NAMES, slots.typical_log_variance)
        log_drift = shrunken_drift(sites.scope("drift"), slots, local_law)
        return log_drift, *shrunken_mean(sites.scope("mean"), mean_slots, local_law)


@dataclass(frozen=True, kw_only=True)
class FeedbackVolatility(StochasticVolatility):
    """Adds δ y_{t-1} to h_t from the second row on, with δ ~ N(0, delta_sd²). A missing y stands at its last value."""

    delta_sd: float

    depends_on_y = True

    @classmethod
    def extending(cls, volatility: StochasticVolatility, delta_sd: float) -> "FeedbackVolatility":
        return cls(**{field.name: getattr(volatility, field.name) for field in fields(volatility)}, delta_sd=delta_sd)

    def define_dynamics(self, sites: Sites, data: Arrays) -> Dynamics:
        dynamics = super().define_dynamics(sites, data)
        # Persistence multiplies δ's effect, so the site is stretched until a step of one is a modest change.
        stretch = 10 * jnp.sqrt(data.y_variance)
        delta = sites.sample("delta", normal(0.0, self.delta_sd * stretch), 0.0, Move.GRADIENT) / stretch
        feedback = sites.report("sv_delta", delta) * lagged(data.carried_y())
        return dynamics._replace(intercept=dynamics.intercept + feedback)

    def advance(self, rng: RandomNumbers, latest: Values, previous_y: Array) -> Values:
        latest = super().advance(rng, latest, previous_y)
        return latest | {"log_variance": latest["log_variance"] + latest["sv_delta"] * previous_y}

    def feedback(self, draw: Values, earlier: Array, previous_y: Array) -> Array:
        return draw["sv_phi"] * earlier + draw["sv_delta"] * previous_y
