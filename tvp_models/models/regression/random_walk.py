"""The random walk: the benchmark that a forecasting model has to beat."""

import itertools
import math
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr
from jax import Array
from numpyro.distributions import ImproperUniform, constraints
from tqdm import tqdm

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.formula import split_formula
from tvp_models.data.scaling import Scaling
from tvp_models.data.timeline import with_observed
from tvp_models.errors import ConfigError, DataError
from tvp_models.inference.diagnostics import checkpoints
from tvp_models.inference.draws import Run, check_memory, spread_evenly
from tvp_models.inference.group import Group, Sampling
from tvp_models.inference.settings import Settings
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.regression.findings import random_walk_findings
from tvp_models.models.regression.fit import RegressionFit
from tvp_models.models.simulation import Simulation
from tvp_models.observation.variance import ConstantVariance
from tvp_models.priors.base import MeanPrior, Slots
from tvp_models.priors.plain import Fixed
from tvp_models.priors.sites import Move, Quantity, Sites
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import ExactForecast, Forecast


def squared_steps(rows: Design | Arrays) -> np.ndarray:
    """Between neighbouring periods that are both observed."""
    squares = np.asarray(rows.y - rows.x[:, 0]) ** 2
    return squares[~np.isnan(squares)]


class RandomWalkFit(RegressionFit):
    """The fit of a `RandomWalk`, whose forecasts and scores have a closed form."""

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> Forecast:
        """Forecast the periods after the last row, with Student's t distribution around the last observed y.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: a table indexed by the dates to forecast. Its columns are not needed.
            dates: the dates to forecast, in place of a horizon.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An `ExactForecast` in the units of the formula's left side. Its draws are whole paths.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid.
            DataError: if the dates do not follow the fitted ones.
        """
        simulated = super().forecast(horizon, data, dates=dates, seed=seed)
        design, wanted = self.bound.design, simulated.draws.indexes["time"]
        last_seen = np.flatnonzero(~np.isnan(design.observed))[-1]
        places = design.calendar.continuation(design.index, wanted).get_indexer(wanted)
        steps = len(design.index) - last_seen + places
        squares = squared_steps(design)
        law = scipy.stats.t(len(squares), design.observed[last_seen], np.sqrt(steps * squares.mean()))
        return ExactForecast(simulated.draws, law, design.series, simulated.seed, True, details=simulated.details)

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The exact one-step log predictive density of each new row, given all rows before it.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: not used, since nothing is simulated.

        Returns:
            A series of log densities, indexed by date. Higher is better, and it is NaN where y is missing.

        Raises:
            DataError: if the rows do not follow the fitted ones, or lack the column of y.
        """
        design = self.bound.design
        frame, dates = with_observed(design, rows)
        y = design.evaluate(frame, design.first)[0]
        squares = list(squared_steps(design))
        scores = np.full(len(y), np.nan)
        seen = np.flatnonzero(~np.isnan(y))
        last_fitted = (seen < len(design.y)).sum() - 1
        for earlier, row in itertools.pairwise(seen[last_fitted:]):
            scale = np.sqrt((row - earlier) * np.mean(squares))
            scores[row] = scipy.stats.t.logpdf(y[row], len(squares), y[earlier], scale)
            if row - earlier == 1:
                squares.append((y[row] - y[earlier]) ** 2)
        return pd.Series(scores, frame.index[design.first :], name="lpds").loc[dates]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return random_walk_findings(self, forecast, level)


@dataclass(frozen=True)
class RandomWalk(FormulaModel[RandomWalkFit], public=True):
    """The random walk, which forecasts the last observed value: the benchmark that another model has to beat.

    Its only parameter is the variance of its steps.

        y_t = y_{t-1} + N(0, σ²),    p(σ²) ∝ 1/σ²

    After n steps with the mean square s², the forecast H periods ahead is Student's t with n degrees of freedom,
    centred on the last y, with the squared scale H s². The summaries and scores of forecasts use that closed form, and
    the draws are independent. `fit` returns a `RandomWalkFit`.

    Args:
        formula: the series and no regressor, such as "y ~ 1" or "log(y) ~ 1".
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, and so are neither fitted nor forecast. Under "open" they are all hours
            and weekdays that never have a row, under "trading" only the weekends of daily rows, and under "full" none.

    Raises:
        ConfigError: if the formula cannot be read or has regressors, or another argument is of the wrong kind.

    References:
        - Huber and Pfarrhofer (2021), Dynamic shrinkage in time-varying parameter stochastic volatility in mean models,
          *Journal of Applied Econometrics*, whose forecasts of inflation have a random walk as their benchmark.
    """

    _fit_type = RandomWalkFit

    def __post_init__(self) -> None:
        super().__post_init__()
        if split_formula(self.formula)[1] != "1":
            raise ConfigError(f"A random walk takes no regressors. Write its formula as 'y ~ 1', not {self.formula!r}.")

    def simulate(self, rows: int = 200, *, sigma2: float = 1.0, seed: int | None = None) -> Simulation:
        """Simulate a random walk that starts at zero.

        Args:
            rows: the number of steps, at least 3. The table has one more row, for the start.
            sigma2: the variance of the steps.
            seed: the seed of the random numbers. None takes a fresh one.

        Returns:
            The table, with a column that is named as the formula's left side, and the true `sigma2`.

        Raises:
            ConfigError: if the left side is not a plain column, or an argument is not valid.
        """
        sd, seed = checks.positive("sigma2", sigma2) ** 0.5, checks.seed(seed)
        target = self.parsed_formula().target
        if target.uses != {(target.text, 0)}:
            raise ConfigError(f"simulate needs a plain column on the left, not {target.text!r}.")
        steps = np.random.default_rng(seed).normal(0, sd, checks.whole("rows", rows, least=3))
        truth = xr.Dataset({"sigma2": sd**2}, attrs={"seed": seed})
        return Simulation(pd.DataFrame({target.text: np.r_[0, steps.cumsum()]}), truth)

    def state_space_model(self) -> StateSpaceModel:
        return StateSpaceModel(DriftingCoefficients(Fixed(0.0), _One(), lead_in=0), _JeffreysVariance())

    def bind(self, data: object) -> BoundRegression:
        left = split_formula(self.formula)[0]
        design = Design(f"{left} ~ 0 + lag({left})", data, self.user_functions(), calendar=self.calendar)
        if not squared_steps(design).any():
            raise DataError(f"{design.target!r} never changes from one period to the next. There is nothing to fit.")
        return BoundRegression(design, self.state_space_model(), Scaling.none(1), design.terms)

    def checked_draws(self, bound: BoundModel, settings: Settings) -> int:
        if settings.sampler == "nuts":
            return super().checked_draws(bound, settings)
        return math.prod(_exact_draws(settings, len(bound.index)))

    def _sample(self, group: Group, bar: tqdm | None) -> list[Run]:
        if group.settings.sampler == "nuts":
            return super()._sample(group, bar)
        return [_exact_run(sampling) for sampling in group.samplings]


def _exact_run(sampling: Sampling) -> Run:
    shape, squares = _exact_draws(sampling.settings, sampling.rows), squared_steps(sampling.data)
    sigma2 = squares.sum() / np.random.default_rng(sampling.settings.seed).chisquare(len(squares), shape)
    parameters = {
        "sigma2": Quantity(sigma2),
        "theta_sr": Quantity(np.zeros((*shape, 1)), ("term",)),
        "beta_mean": Quantity(np.ones((*shape, 1)), ("term",)),
    }

    def ones(draws: int, rows: int) -> dict[str, Quantity]:
        return {"beta": Quantity(np.ones((shape[0], draws, 1, rows)), ("term", "time"))}

    kept = spread_evenly(sampling.path_draws, shape[1])
    run = Run(parameters | ones(len(kept), sampling.rows), {}, warmup=0, thin=1)
    if len(kept) == shape[1]:
        return run
    return replace(run, checkpoints=ones(shape[1], len(checkpoints(sampling.rows))), path_draws=kept)


def _exact_draws(settings: Settings, rows: int) -> tuple[int, int]:
    """By chain and draw. Twice the target, since the ESS of independent draws is itself only estimated."""
    draws = max(settings.draws, int(2 * (settings.target_ess or 0) / settings.chains))
    check_memory(draws, 8 * settings.chains * rows)
    return settings.chains, draws


@dataclass(frozen=True)
class _One(MeanPrior):
    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        return jnp.ones(1), jnp.zeros(1)


@dataclass(frozen=True)
class _JeffreysVariance(ConstantVariance):
    def learn(self, sites: Sites, data: Arrays) -> Array:
        start = jnp.log(jnp.nanmean((data.y - data.x[:, 0]) ** 2))
        return sites.sample("log_sigma2", ImproperUniform(constraints.real, (), ()), start, Move.COLLAPSED)
