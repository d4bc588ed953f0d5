"""Synthetic data from a regression with drifting coefficients."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, listing
from tvp_models.inference.prediction import Origin
from tvp_models.models.formula_model import FormulaModel, check_terms
from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.simulation import Simulation, placeholder, simulate_rows
from tvp_models.priors.base import DriftPrior
from tvp_models.runtime import double_precision


class Simulator:
    def __init__(self, model: FormulaModel, rows: Any, seed: int | None, added_terms: Sequence[str] = ()) -> None:
        self._seed, self._ssm = checks.seed(seed), model.state_space_model()
        self._rng = np.random.default_rng(self._seed)
        self._design = model._design(placeholder(model, rows, self._rng))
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
        mu, phi = checks.number("sv_mu", mu), checks.correlation("sv_phi", phi)
        sigma = checks.non_negative("sv_sigma", sigma)
        before_first = self._rng.normal(mu, sigma / np.sqrt(1 - phi**2))
        return {"sv_mu": mu, "sv_phi": phi, "sv_sigma": sigma, "log_variance": before_first}

    def run(self, parameters: dict[str, Any]) -> Simulation:
        bound = BoundRegression(self._design, self._ssm, Scaling.none(len(self._terms)), self._terms)
        # All steps of the lead-in but the last, which the first row takes.
        earlier_steps = max(getattr(self._ssm.state_equation, "lead_in", 1) - 1, 0)
        state = self._rng.normal(parameters["beta_mean"], np.sqrt(earlier_steps) * parameters["theta_sr"])[None]
        with double_precision():
            latest = {name: jnp.asarray(value, float)[None] for name, value in parameters.items()}
            origin = Origin(latest, jnp.asarray(state), None, jnp.zeros(1))
            frame, _, steps = simulate_rows(bound, Arrays.of(None, np.nan_to_num(self._design.x)), origin, self._seed)
        variables: dict[str, Any] = {"beta": (("term", "time"), steps.pop("state").T)}
        for name, path in steps.items():
            dims = ("term",) * (path.ndim - 1)
            if name in ("log_variance", "drift_sd"):
                variables[name] = (*dims, "time"), path.T
            elif name != "last_lambda":
                variables[name] = dims, parameters[name]
        return Simulation(frame, bound.labelled(xr.Dataset(variables, attrs={"seed": self._seed})))

    def _per_term(self, name: str, values: Any) -> np.ndarray:
        values = [values] * len(self._terms) if np.ndim(values) == 0 else list(values)
        if len(values) != len(self._terms):
            raise ConfigError(f"{name} has {len(values)} entries, but the terms are {listing(self._terms, 20)}.")
        return np.array([checks.number(name, value) for value in values])
