"""The random walk: the benchmark that a forecasting model has to beat."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpyro.distributions import ImproperUniform, constraints

from tvp_models import checks
from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.formula import Formula
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, DataError
from tvp_models.inference.chains import Sampling
from tvp_models.inference.driver import Run, Steps, check_memory
from tvp_models.inference.settings import Settings
from tvp_models.inference.target import Target
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.simulation import Simulation
from tvp_models.observation.variance import ConstantVariance
from tvp_models.priors.base import MeanPrior, Slots
from tvp_models.priors.plain import Fixed
from tvp_models.priors.sites import Move, Quantity, Sites
from tvp_models.results.problem import RegressionProblem
from tvp_models.results.random_walk import RandomWalkFit, squared_steps


@dataclass(frozen=True)
class RandomWalk(FormulaModel, public=True):
    """y_t = y_{t-1} + N(0, σ²), with p(σ²) ∝ 1/σ². The formula is "y ~ 1".

    From n steps with mean square s², the forecast H periods ahead is Student's t with n degrees of freedom, centred on
    the last y, with squared scale H s². Forecast summaries and scores use that closed form, and draws are independent.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.formula.partition("~")[2].strip() != "1":
            raise ConfigError(f"A random walk takes no regressors. Write its formula as 'y ~ 1', not {self.formula!r}.")

    def simulate(self, rows: int = 200, *, sigma2: float = 1.0, seed: int | None = None) -> Simulation:
        """A walk from zero, in a column named as the formula's left side."""
        sd, seed = checks.positive("sigma2", sigma2) ** 0.5, checks.seed(seed)
        target = Formula(self.formula, self.functions or {}).target
        if target.uses != {(target.text, 0)}:
            raise ConfigError(f"simulate needs a plain column on the left, not {target.text!r}.")
        steps = np.random.default_rng(seed).normal(0, sd, checks.whole("rows", rows, least=3))
        truth = xr.Dataset({"sigma2": sd**2}, attrs={"seed": seed})
        return Simulation(pd.DataFrame({target.text: np.r_[0, steps.cumsum()]}), truth)

    def _target(self) -> Target:
        return Target(DriftingCoefficients(Fixed(0.0), _One(), lead_in=0), _JeffreysVariance())

    def _prepare(self, data: Any) -> RegressionProblem:
        left = self.formula.partition("~")[0].strip()
        design = Design(f"{left} ~ 0 + lag({left})", data, self.functions or {})
        if not squared_steps(design).any():
            raise DataError(f"{design.target!r} never changes from one period to the next. There is nothing to fit.")
        return RegressionProblem(design, self._target(), Scaling.none(1), design.terms)

    def _checked_draws(self, problem: Any, settings: Settings) -> int:
        if settings.sampler == "nuts":
            return super()._checked_draws(problem, settings)
        return math.prod(_exact_draws(settings, len(problem.index)))

    def _sample(self, sampling: Sampling) -> Steps[Run]:
        data, settings = sampling.data, sampling.settings
        if settings.sampler == "nuts":
            return (yield sampling)
        shape = _exact_draws(settings, sampling.rows)
        squares = squared_steps(data)
        sigma2 = squares.sum() / np.random.default_rng(settings.seed).chisquare(len(squares), shape)
        quantities = {
            "sigma2": Quantity(sigma2),
            "theta_sr": Quantity(np.zeros((*shape, 1)), ("term",)),
            "beta_mean": Quantity(np.ones((*shape, 1)), ("term",)),
            "beta": Quantity(np.ones((*shape, 1, sampling.rows)), ("term", "time")),
        }
        return Run(quantities, {}, warmup=0, thin=1)

    def _result(self, *parts: Any) -> RandomWalkFit:
        return RandomWalkFit(self, *parts)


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
