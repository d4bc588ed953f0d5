"""Synthetic data from given parameters, by the same steps that forecasts take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import random

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label
from tvp_models.data.design import Design
from tvp_models.data.formula import Formula
from tvp_models.data.tables import in_time_order
from tvp_models.data.timeline import Timeline
from tvp_models.errors import ConfigError, DataError, listing
from tvp_models.inference.prediction import Origin, simulate_row
from tvp_models.models.base import Model, check_terms
from tvp_models.numerics.kalman import Belief
from tvp_models.numerics.noise import make_key
from tvp_models.priors.base import DriftPrior
from tvp_models.runtime import double_precision


class Simulation(NamedTuple):
    """`data` is ready for `fit`, and `truth` has the posterior's names."""

    data: pd.DataFrame
    truth: xr.Dataset


class Simulator:
    def __init__(self, model: Model, rows: Any, seed: int | None, added_terms: Sequence[str] = ()) -> None:
        self._seed, self._target = checks.seed(seed), model._target()
        self._rng = np.random.default_rng(self._seed)
        self._design = Design(model.formula, self._placeholder(model, rows), model.functions or {})
        self._terms = [*self._design.terms, *added_terms]

    def coefficients(self, prior: DriftPrior, beta_mean: Any, theta: Any, rho: float) -> dict[str, Any]:
        size = len(self._terms)
        beta_mean = self._per_term("beta_mean", self._rng.standard_normal(size) if beta_mean is None else beta_mean)
        theta = self._per_term("theta", self._rng.chisquare(1, size) if theta is None else theta)
        if (theta < 0).any():
            raise ConfigError(f"theta holds variances, so it cannot be negative: {theta}.")
        check_terms(prior, self._terms, self._design)
        changing = prior.before_first(self._rng, np.sqrt(theta), checks.correlation("rho", rho))
        return {"beta_mean": beta_mean, "theta_sr": np.sqrt(theta)} | changing

    def volatility(self, mu: float, phi: float, sigma: float) -> dict[str, Any]:
        mu, phi, sigma = (
            checks.number("sv_mu", mu),
            checks.number("sv_phi", phi, -1, 1),
            checks.non_negative("sv_sigma", sigma),
        )
        before_first = self._rng.normal(mu, sigma / np.sqrt(1 - phi**2))
        return {"sv_mu": mu, "sv_phi": phi, "sv_sigma": sigma, "log_variance": before_first}

    def run(self, parameters: dict[str, Any]) -> Simulation:
        design, timeline = self._design, Timeline(self._design, self._unknown_target(), 1)
        frame, steps = timeline.frame.copy(), []
        with double_precision():
            data = Arrays.of(None, np.nan_to_num(design.x))
            origin = self._origin(parameters)
            for position in range(design.first, len(frame)):
                key = random.fold_in(make_key(self._seed), position)
                origin, outlook = simulate_row(self._target, key, origin, timeline.regressors(position), data, False)
                column, value = timeline.solve(position, np.asarray(outlook.y))
                if not np.isfinite(value).all():
                    raise DataError(
                        f"The simulated series explodes at {label(frame.index[position])}. Lower theta or beta_mean."
                    )
                frame.iloc[position, frame.columns.get_loc(column)] = value[0]
                steps.append({name: np.asarray(v[0]) for name, v in (origin.latest | {"beta": origin.state}).items()})
        return Simulation(frame, self._truth(parameters, steps))

    def _origin(self, parameters: dict[str, Any]) -> Origin:
        # All steps of the lead-in but the last, which the first row takes.
        earlier_steps = max(getattr(self._target.component, "lead_in", 1) - 1, 0)
        state = self._rng.normal(parameters["beta_mean"], np.sqrt(earlier_steps) * parameters["theta_sr"])[None]
        latest = {name: jnp.asarray(value, float)[None] for name, value in parameters.items()}
        return Origin(
            latest, jnp.asarray(state), Belief(jnp.asarray(state), jnp.zeros((1, state.size, state.size))), jnp.zeros(1)
        )

    def _truth(self, parameters: dict[str, Any], steps: list[dict[str, np.ndarray]]) -> xr.Dataset:
        variables: dict[str, Any] = {}
        for name, first in steps[0].items():
            dims = ("term",) * first.ndim
            if name in ("beta", "log_variance", "drift_sd"):
                variables[name] = (*dims, "time"), np.stack([step[name] for step in steps], axis=-1)
            elif name != "last_lambda":
                variables[name] = dims, parameters[name]
        return xr.Dataset(
            variables, {"term": self._terms, "time": self._design.index.rename("time")}, {"seed": self._seed}
        )

    def _placeholder(self, model: Model, rows: Any) -> pd.DataFrame:
        """The regressors, and a target that stands in until it is simulated. Its first rows start the lags."""
        given = in_time_order(rows) if isinstance(rows, pd.DataFrame) else None
        formula = Formula(model.formula, model.functions or {}, [] if given is None else list(given.columns))
        if given is None:
            if "." in model.formula.replace("~", " ").replace("+", " ").split():
                raise ConfigError("With a . in the formula, pass a frame of regressors as `rows`.")
            shape = checks.whole("rows", rows, least=3) + formula.longest_lag, len(formula.columns)
            given = pd.DataFrame(self._rng.standard_normal(shape), columns=formula.columns)
        return given.assign(**{column: self._rng.uniform(0.5, 1.5, len(given)) for column in sorted(formula.outputs)})

    def _unknown_target(self) -> pd.DataFrame:
        frame = self._design.frame.copy()
        frame.loc[self._design.index, sorted(self._design.formula.outputs)] = np.nan
        if not self._design.formula.is_solvable(frame):
            raise ConfigError(f"simulate cannot solve {self._design.target!r} for one column. Name a column instead.")
        return frame

    def _per_term(self, name: str, values: Any) -> np.ndarray:
        values = [values] * len(self._terms) if np.ndim(values) == 0 else list(values)
        if len(values) != len(self._terms):
            raise ConfigError(f"{name} has {len(values)} entries, but the terms are {listing(self._terms, 20)}.")
        return np.array([checks.number(name, value) for value in values])
