"""Regression with drifting coefficients and shrinkage."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.binding.samples import Samples
from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.components.pivots import check_pivot
from tvp_models.data.arrays import NOISE_FLOOR
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling
from tvp_models.description import one_of
from tvp_models.errors import DataError
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.formula_model import FormulaModel, check_terms
from tvp_models.models.regression.bound import BoundRegression, idle_terms
from tvp_models.models.regression.fit import RegressionFit
from tvp_models.models.regression.simulation import Simulator
from tvp_models.models.simulation import Simulation
from tvp_models.observation.families import Family, Gaussian
from tvp_models.observation.stochastic_volatility import LearnedVolatility, StochasticVolatility
from tvp_models.observation.variance import ConstantVariance, Volatility
from tvp_models.priors.base import DriftPrior, MeanPrior
from tvp_models.priors.shrinkage import NormalGamma, Shrinkage


@dataclass(frozen=True)
class TVPRegression(FormulaModel[RegressionFit], public=True):
    """A regression whose coefficients may change over time, with priors that decide which of them do.

    Each coefficient follows a random walk that starts near its mean coefficient β_j.

        y_t  = x_t β_t + N(0, σ²_t)
        β_jt = β_{j,t-1} + N(0, θ_j),    β_j0 ~ N(β_j, θ_j)

    Shrinking θ_j to zero makes coefficient j constant, and shrinking β_j too removes its regressor. Under a prior that
    changes in time, each step has its own variance in place of θ_j, and β_j0 = β_j. A slope turns about a
    pivot c_j of its regressor, so its step w also moves the intercept by −c_j w. The posterior has the paths as `beta`,
    β as `beta_mean`, √θ as `theta_sr` and c as `pivot`. `fit` returns a `RegressionFit`.

    Args:
        formula: the series and its regressors, such as "infl ~ lag(infl) + lag(unemp)".
        prior: the prior on θ, the variances of the coefficients' steps.
        mean_prior: the prior on the mean coefficients β. None means `prior` if that is a static shrinkage prior, and
            otherwise `NormalGamma()`.
        volatility: the model of the errors' variance: `ConstantVariance()` as in shrinkTVP, `StochasticVolatility()`,
            or a NumPyro distribution as the prior of a constant sd. None learns whether the variance changes.
        family: the distribution of y: `Gaussian()` or `StudentT()`; or for counts `Binomial`, `Poisson` or
            `NegativeBinomial`, with x_t β_t as their logit or log.
        standardize: whether to fit standardised y and x, so that the answer does not depend on their units. False
            applies the priors to the raw numbers, as the papers do. Results are in the data's units either way.
        pivot: the value of each regressor about which its slope turns. None learns it, and "mean" takes the regressor's
            mean. Without an intercept, or without `standardize`, it is zero.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, and so are neither fitted nor forecast. Under "open" they are all hours
            and weekdays that never have a row, under "trading" only the weekends of daily rows, and under "full" none.

    Raises:
        ConfigError: if the formula cannot be read, an argument is of the wrong kind, or counts are given a
            `volatility`.

    References:
        - Bitto and Frühwirth-Schnatter (2019), Achieving shrinkage in a time-varying parameter model framework,
          *Journal of Econometrics*.
        - Knaus, Bitto-Nemling, Cadonna and Frühwirth-Schnatter (2021), Shrinkage in the time-varying parameter model
          framework using the R package shrinkTVP, *Journal of Statistical Software*.
    """

    _: KW_ONLY
    prior: DriftPrior = NormalGamma()
    mean_prior: MeanPrior | None = None
    volatility: Volatility | None = None
    family: Family = Gaussian()
    standardize: bool = True
    pivot: str | None = None

    _fit_type = RegressionFit
    _takes_walks = True

    def __post_init__(self) -> None:
        self._check(one_of(Family), "family")
        self._check(one_of(DriftPrior), "prior")
        self._check(one_of(MeanPrior), "mean_prior", optional=True)
        self._check(one_of(Volatility), "volatility", optional=True)
        super().__post_init__()
        self._check(checks.flag, "standardize")
        self._check(check_pivot, "pivot", optional=True)
        self.state_space_model()

    def simulate(
        self,
        rows: int | pd.Index | pd.DataFrame = 200,
        *,
        beta_mean: float | Sequence[float] | None = None,
        theta: float | Sequence[float] | None = None,
        rho: float = 0.9,
        sigma2: float = 1.0,
        sv_mu: float = 0.0,
        sv_phi: float = 0.98,
        sv_sigma: float = 0.2**0.5,
        df: float = 5.0,
        overdispersion: float = 0.2,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate data from this model, with parameters that you choose.

        Args:
            rows: how many rows, with standard normal regressors; or a frame of regressors.
            beta_mean: the mean coefficients, as one number or one for each term. None draws them from N(0, 1).
            theta: the variances of the coefficients' steps, given in the same way. None draws them from χ² with one
                degree of freedom. Under a prior that changes in time, each step's factor multiplies them.
            rho: the persistence of such a prior, if it has one to learn.
            sigma2: the errors' variance, unless the model has `StochasticVolatility`.
            sv_mu: the level of the log variance, under stochastic volatility.
            sv_phi: its persistence.
            sv_sigma: the sd of its steps.
            df: the degrees of freedom of `StudentT` errors, unless the family fixes them.
            overdispersion: that of `NegativeBinomial` counts, unless the family fixes it.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.

        Returns:
            The data, and the truth behind them.

        Raises:
            ConfigError: if a parameter is outside its range or has the wrong length, or the formula's left side cannot
                be solved for one column.
            DataError: if the simulated series explodes.
        """
        volatility = self.state_space_model().volatility
        model = replace(self, volatility=ConstantVariance()) if isinstance(volatility, LearnedVolatility) else self
        simulator = Simulator(model, rows, seed)
        truth = simulator.coefficients(self.prior, beta_mean, theta, rho)
        for name, value in ("df", df), ("overdispersion", overdispersion):
            if hasattr(self.family, name):
                truth[name] = getattr(self.family, name) or checks.positive(name, value)
        if not volatility.has_noise:
            return simulator.run(truth)
        if isinstance(self.volatility, StochasticVolatility):
            return simulator.run(truth | simulator.volatility(sv_mu, sv_phi, sv_sigma))
        return simulator.run(truth | {"sigma2": checks.positive("sigma2", sigma2)})

    def state_space_model(self) -> StateSpaceModel:
        return regression_ssm(self.prior, self.mean_prior, self.volatility, self.family, LearnedVolatility())

    def _as_sampled_in(self, samples: Samples) -> Self:
        """`programs.tvp_regression` has a constant variance by default."""
        has_variance = "sigma2" in samples or "volatility.log_sigma2" in samples
        has_path = "log_variance" in samples or "volatility.shocks" in samples
        if self.volatility is None and has_variance and not has_path:
            return replace(self, volatility=ConstantVariance())
        return self

    def bind(self, data: object) -> BoundRegression:
        design = self.design_for(data)
        check_terms(self.prior, design.terms, design)
        scaling = scaling_of(design, self.standardize, self.family)
        return bound_regression(design, self.state_space_model(), scaling, design.terms, self.pivot)


def regression_ssm(
    prior: DriftPrior, mean_prior: MeanPrior | None, volatility: Volatility | None, family: Family, default: Volatility
) -> StateSpaceModel:
    one_of(Family)("family", family)
    usual = one_of(Volatility)("volatility", default if volatility is None else volatility)
    coefficients = drifting_coefficients(prior, mean_prior)
    return StateSpaceModel(coefficients, family.volatility(usual, volatility=volatility), family)


def bound_regression(
    design: Design, ssm: StateSpaceModel, scaling: Scaling, terms: list[str], pivot: str | None
) -> BoundRegression:
    """With its priors' settings by name put in order, so that the state-space model holds no names."""
    coefficients = cast(DriftingCoefficients, ssm.state_equation).for_terms(terms)
    coefficients = for_scaling(coefficients, design, scaling)
    learns_pivots = pivot is None and coefficients.is_centred and len(design.terms) > 1
    ssm = replace(ssm, state_equation=replace(coefficients, learns_pivots=learns_pivots))
    return BoundRegression(design, ssm, scaling, terms)


def for_scaling(coefficients: DriftingCoefficients, design: Design, scaling: Scaling) -> DriftingCoefficients:
    """With the exceptions to its priors that standardised data need."""
    if not scaling.is_standard:
        return coefficients
    is_centred = bool(scaling.intercept[0])
    has_slopes = (~idle_terms(design, scaling)).sum() > is_centred
    if coefficients.mean_prior.shrinks and not has_slopes:  # nothing would inform its hyperparameters
        coefficients = coefficients.with_wide_means()
    return replace(coefficients, is_centred=is_centred)


def drifting_coefficients(prior: DriftPrior, mean_prior: MeanPrior | None) -> DriftingCoefficients:
    prior = one_of(DriftPrior)("prior", prior)
    if mean_prior is None:
        mean_prior = prior if isinstance(prior, Shrinkage) else NormalGamma()
    mean_prior = one_of(MeanPrior)("mean_prior", mean_prior)
    return DriftingCoefficients(prior, mean_prior, lead_in=1 if prior.changes_in_time else 2)


def scaling_of(design: Design, standardize: bool, family: Family = Gaussian()) -> Scaling:
    standard = Scaling.standard(design.y, design.x, np.array(design.terms) == "Intercept")
    if family.needs_scatter:
        _refuse_exact_fit(design, standard)
    return family.scaling(standard) if standardize else Scaling.none(len(design.terms))


def _refuse_exact_fit(design: Design, scaling: Scaling) -> None:
    used = ~np.isnan(design.y)
    y, x = scaling.y_to_model(design.y[used]), scaling.x_to_model(design.x[used])
    weights, _, rank, _ = np.linalg.lstsq(x, y)
    if len(y) > rank + 1 and (y - x @ weights).std() < NOISE_FLOOR and np.ptp(x @ weights) > 0:
        raise DataError(
            f"The regressors give {design.target!r} exactly, to within {NOISE_FLOOR:g} of its sd, so there is no noise "
            "to model. Drop the regressor that repeats it, or model the difference."
        )
