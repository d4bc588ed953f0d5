"""The vector autoregression with drifting coefficients and Cholesky stochastic volatility."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvp_models import checks
from tvp_models.data.arrays import NOISE_FLOOR
from tvp_models.data.calendar import RULES, labels
from tvp_models.data.columns import conform, respelled, select_columns
from tvp_models.data.design import FEWEST_ROWS, Design
from tvp_models.data.formula import as_term
from tvp_models.data.many_series import column_names
from tvp_models.data.scaling import Scaling
from tvp_models.data.tables import as_frame, in_time_order, note_on_order
from tvp_models.description import BySeries, check_keys, one_of
from tvp_models.errors import ConfigError, DataError, concerning
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.formula_model import check_terms
from tvp_models.models.regression.model import drifting_coefficients, for_scaling, scaling_of
from tvp_models.models.regression.simulation import checked_volatility
from tvp_models.models.sampled import SampledModel
from tvp_models.models.simulation import Simulation
from tvp_models.models.var.bound import BoundEquation, BoundVar
from tvp_models.models.var.equation import Coupled, Equation
from tvp_models.models.var.fit import VARFit
from tvp_models.models.var.gaps import Gaps, filled
from tvp_models.models.var.simulation import Walk, shaped, simulate_var
from tvp_models.numerics.types import AnyArray, array_module
from tvp_models.observation.stochastic_volatility import StochasticVolatility
from tvp_models.priors.base import DriftPrior, MeanPrior
from tvp_models.priors.shrinkage import NormalGamma

_USUAL_PRIOR = NormalGamma(global_prior=(0.5, 0.001))
# Impacts that may drift without bound turn a faint shock into a stand-in for the others, in a mode of its own.
_USUAL_IMPACT_PRIOR = NormalGamma(global_shrinkage=2000)
_QUIET_START = -6.0  # added to the log variances at which chains start
_MOST_LAGS = 60


@dataclass(frozen=True)
class TVPVAR(SampledModel[VARFit], public=True):
    """A vector autoregression whose coefficients and error covariance change over time.

        y_t = c_t + Φ_1t y_{t-1} + … + Φ_pt y_{t-p} + A_t η_t
        η_it ~ N(0, exp h_it)

    A_t is lower triangular with ones on its diagonal. Its free entries, the impacts, say how each series' shock moves
    the later series within the period, so the results depend on the order of the columns. The entries of c, Φ and A
    follow random walks under priors like those of `TVPRegression`, with hyperparameters for each equation. Each h
    follows `StochasticVolatility`. `fit` returns a `VARFit`.

    Args:
        columns: the series, at least two, in the order of their shocks.
        lags: the order p, at most 60.
        intercept: whether the equations have c.
        prior: the prior on the steps of c and Φ: one for all equations, or a mapping from some columns to their own.
        impact_prior: the same for A. The default gives a step the prior sd 0.03 on standardised data, which is tighter
            than in shrinkTVPVAR.
        mean_prior: the prior on the mean coefficients of c, Φ and A. With None, c and Φ take their equation's `prior`,
            as in `TVPRegression`, and A follows `impact_shrinkage`.
        impact_shrinkage: the global shrinkage of the `NormalGamma` prior on the mean impacts, which are measured like
            correlations. It applies only without a `mean_prior`. None gives them the prior of c and Φ, as shrinkTVPVAR
            does.
        volatility: the prior of each h.
        standardize: whether to fit the standardised series, as in `TVPRegression`.
        impute: whether to sample the missing values of a row in which other series are observed. The posterior has them
            as `imputed`. If it is false, such a row counts as missing for all series, and so do the rows whose lags
            read it.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if there are fewer than two columns, a mapping names another column, or an argument is invalid.

    References:
        - Cadonna, Frühwirth-Schnatter and Knaus (2020), Triple the gamma: a unifying shrinkage prior for variance and
          variable selection in sparse state space and TVP models, *Econometrics*.
        - Knaus, the R package shrinkTVPVAR.
    """

    columns: Sequence[str]
    lags: int = 1
    _: KW_ONLY
    intercept: bool = True
    prior: DriftPrior | Mapping[str, DriftPrior] = _USUAL_PRIOR
    impact_prior: DriftPrior | Mapping[str, DriftPrior] = _USUAL_IMPACT_PRIOR
    mean_prior: MeanPrior | None = None
    impact_shrinkage: float | None = 200.0
    volatility: StochasticVolatility = StochasticVolatility()
    standardize: bool = True
    impute: bool = True
    calendar: str = "open"

    _fit_type = VARFit

    def __post_init__(self) -> None:
        self._check(column_names, "columns")
        if len(self.columns) < 2:
            raise ConfigError("TVPVAR needs at least two columns. For one, use TVPRegression.")
        self._check(partial(checks.whole, most=_MOST_LAGS), "lags")
        self._check(checks.flag, "intercept", "standardize", "impute")
        self._check(partial(checks.choice, choices=RULES), "calendar")
        self._check(self._priors, "prior", "impact_prior")
        self._check(one_of(MeanPrior), "mean_prior", optional=True)
        self._check(checks.positive, "impact_shrinkage", optional=True)
        self._check(one_of(StochasticVolatility), "volatility")

    def simulate(
        self,
        rows: int = 200,
        *,
        beta_mean: ArrayLike | None = None,
        theta: ArrayLike = 1e-5,
        impact_mean: ArrayLike = 0.5,
        impact_theta: ArrayLike = 1e-4,
        sv_mu: float = 0.0,
        sv_phi: float = 0.95,
        sv_sigma: float = 0.2,
        seed: int | None = None,
    ) -> Simulation:
        """Simulate data from this VAR, with parameters that you choose.

        A step of the coefficients that would make the VAR explosive is drawn again.

        Args:
            rows: how many rows follow the first `lags`, which are zeros.
            beta_mean: the first c and Φ, as one number or with the shape (series, terms). None gives each series 0.5 on
                its own first lag, and zero elsewhere.
            theta: the variances of their steps, given in the same way.
            impact_mean: the first impacts, as one number or with the shape (series, series − 1). Only the entries below
                the diagonal count.
            impact_theta: the variances of their steps, given in the same way.
            sv_mu: the level of each log variance.
            sv_phi: its persistence.
            sv_sigma: the sd of its steps.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.

        Returns:
            The data, and the truth behind them.

        Raises:
            ConfigError: if a parameter is outside its range or has the wrong shape, or `beta_mean` is explosive.
        """
        seed, count = checks.seed(seed), len(self.columns)
        terms = ["Intercept", *self._lag_terms()] if self.intercept else self._lag_terms()
        if beta_mean is None:
            beta_mean = 0.5 * np.eye(count, len(terms), k=int(self.intercept))
        shape, impact_shape = (count, len(terms)), (count, count - 1)
        beta = Walk(shaped("beta_mean", beta_mean, shape), shaped("theta", theta, shape))
        impact = Walk(
            shaped("impact_mean", impact_mean, impact_shape), shaped("impact_theta", impact_theta, impact_shape)
        )
        volatility = checked_volatility(sv_mu, sv_phi, sv_sigma)
        return simulate_var(
            list(self.columns), terms, checks.whole("rows", rows, least=3), beta, impact, volatility, seed
        )

    def named_columns(self) -> tuple[list[str], list[str]]:
        return list(self.columns), []

    def bind(self, data: object) -> BoundVar:
        table = respelled(as_frame(data), self.columns)
        given = select_columns(in_time_order(table), self.columns, ())
        given = conform(given, pd.DataFrame(columns=given.columns, dtype=float))
        if len(scarce := given.columns[given.count() < FEWEST_ROWS]) and len(given) > FEWEST_ROWS:
            raise DataError(f"{scarce[0]!r} has {given[scarce[0]].count()} values. A fit needs at least {FEWEST_ROWS}.")
        complete = filled(given) if self.impute else given.where(given.notna().all(axis=1))
        right = " + ".join([str(int(self.intercept)), *self._lag_terms()])
        designs = [Design(f"{as_term(name)} ~ {right}", complete, {}, calendar=self.calendar) for name in self.columns]
        designs[0].notes["order"] = note_on_order(table, self.columns)
        if len(partly := given.index[complete.isna().all(axis=1) & given.notna().any(axis=1)]):
            why = "have not started by" if self.impute else "are missing at"
            designs[0].notes["partly"] = f"Some series {why} {labels(partly)}, so all count as missing there."
        scalings = [scaling_of(design, self.standardize) for design in designs]
        return BoundVar(given, self._equations(designs, scalings), self.lags, Gaps.of(given, designs[0], scalings))

    def _equations(self, designs: list[Design], scalings: list[Scaling]) -> dict[str, BoundEquation]:
        shocks = list(self.columns[:-1])
        shock_sds, zeros = np.array([scaling.y_scale for scaling in scalings[:-1]]), np.zeros(len(shocks))
        scales = np.ones((len(designs), len(shocks)))
        if self.impact_mean_prior:
            y = [scaling.y_to_model(design.series) for design, scaling in zip(designs, scalings, strict=True)]
            scales = impact_scales(np.column_stack(y))
        equations = {}
        for name, design, scaling, scale in zip(self.columns, designs, scalings, scales, strict=True):
            ssm = self._equation_ssm(name, design, scaling)
            impact_scaling = Scaling(0.0, scaling.y_scale, zeros, shock_sds, zeros)
            equations[name] = BoundEquation(design, ssm, scaling, shocks, impact_scaling, scale)
        return equations

    @property
    def impact_mean_prior(self) -> MeanPrior | None:
        """A learned global shrinkage would let a faint shock with a large mean impact stand in for a later one."""
        applies = self.mean_prior is None and self.impact_shrinkage is not None
        return NormalGamma(global_shrinkage=self.impact_shrinkage) if applies else None

    def _lag_terms(self) -> list[str]:
        endings = ["", *(f", {lag}" for lag in range(2, self.lags + 1))]
        return [f"lag({as_term(name)}{ending})" for ending in endings for name in self.columns]

    def _equation_ssm(self, name: str, design: Design, scaling: Scaling) -> StateSpaceModel:
        prior = _of_equation(self.prior, name, _USUAL_PRIOR)
        impact_prior = _of_equation(self.impact_prior, name, _USUAL_IMPACT_PRIOR)
        check_terms(prior, design.terms, design)
        lags = replace(drifting_coefficients(prior, self.mean_prior), start_shifts=(_QUIET_START, 0.0))
        impacts = drifting_coefficients(impact_prior, self.impact_mean_prior or lags.mean_prior)
        impacts = replace(impacts, start_shifts=(_QUIET_START,) * 2)
        with concerning("The impacts of the shocks"):
            impact_prior.check_terms(list(self.columns[:-1]), [])
            impacts = impacts.for_terms(self.columns[:-1])
        lags = for_scaling(lags.for_terms(design.terms), design, scaling)
        return StateSpaceModel(Equation(lags, impacts, len(design.terms)), self.volatility, Coupled())

    def _priors(self, name: str, value: object) -> DriftPrior | Mapping[str, DriftPrior]:
        if not isinstance(value, Mapping):
            return one_of(DriftPrior)(name, value)
        check_keys(value, name, self.columns)
        return BySeries({column: one_of(DriftPrior)(f"{name} of {column!r}", value[column]) for column in value})


def impact_scales(y: AnyArray) -> np.ndarray:
    """For each series and shock, about the impact at which that shock would make up all of the series' surprises.

    Surprises are the errors of an AR(1) of each series, and their size is the mean absolute one, which outliers sway
    less than the sd. y may be a JAX array.
    """
    xp = array_module(y)
    rows, series = y.shape
    if rows <= 2 * series:
        return np.ones((series, series - 1))
    is_pair = ~xp.isnan(y[:-1] + y[1:]).any(1, keepdims=True)
    pairs = xp.where(is_pair, xp.stack([y[:-1], y[1:]]), 0)
    count = xp.maximum(is_pair.sum(), 1)
    before, after = is_pair * (pairs - pairs.sum(1, keepdims=True) / count)
    squares = xp.maximum((before**2).sum(0), xp.finfo(y.dtype).tiny)
    surprises = after - before * (before * after).sum(0) / squares
    directions, root = xp.linalg.qr(surprises)
    shocks = directions * xp.diag(root)
    least = NOISE_FLOOR * xp.nanstd(y, axis=0)
    surprise_size = xp.maximum(abs(surprises).sum(0) / count, least)
    shock_size = xp.maximum(abs(shocks).sum(0) / count, least)
    return xp.where(count < 2 * series, 1, surprise_size[:, None] / shock_size[:-1])


def _of_equation(setting: DriftPrior | Mapping[str, DriftPrior], name: str, default: DriftPrior) -> DriftPrior:
    return setting.get(name, default) if isinstance(setting, Mapping) else setting
