"""Synthetic data from a regression with drifting coefficients."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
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

PerTerm = float | Sequence[float]
Parameters = dict[str, float | np.ndarray]


class Simulator:
    """Checks the parameters of a model and simulates from them, all from one seed."""

    def __init__(
        self,
        model: FormulaModel,
        rows: int | pd.Index | pd.DataFrame,
        seed: int | None,
        added_terms: Sequence[str] = (),
    ) -> None:
        self._seed = checks.seed(seed)
        self._ssm = model.state_space_model()
        self._rng = np.random.default_rng(self._seed)
        self._design = model.design_for(placeholder(model, rows, self._rng))
        self._terms = [*self._design.terms, *added_terms]

    def coefficients(
        self, prior: DriftPrior, beta_mean: PerTerm | None, theta: PerTerm | None, rho: float
    ) -> Parameters:
        size = len(self._terms)
        means = self._rng.standard_normal(size) if beta_mean is None else self._per_term("beta_mean", beta_mean)
        variances = self._rng.chisquare(1, size) if theta is None else self._per_term("theta", theta)
        if (variances < 0).any():
            raise ConfigError(f"theta holds variances, so it cannot be negative: {variances}.")
        check_terms(prior, self._terms, self._design)
        changing = prior.before_first(self._rng, np.sqrt(variances), checks.correlation("rho", rho))
        return {"beta_mean": means, "theta_sr": np.sqrt(variances), **changing}

    def volatility(self, mu: float, phi: float, sigma: float) -> Parameters:
        mu, phi, sigma = checked_volatility(mu, phi, sigma)
        before_first = self._rng.normal(mu, sigma / np.sqrt(1 - phi**2))
        return {"sv_mu": mu, "sv_phi": phi, "sv_sigma": sigma, "log_variance": before_first}

    def run(self, parameters: Parameters) -> Simulation:
        bound = BoundRegression(self._design, self._ssm, Scaling.none(len(self._terms)), self._terms)
        # All steps of the lead-in but the last, which the first row takes.
        earlier_steps = max(getattr(self._ssm.state_equation, "lead_in", 1) - 1, 0)
        state = self._rng.normal(parameters["beta_mean"], np.sqrt(earlier_steps) * parameters["theta_sr"])[None]
        with double_precision():
            latest = {name: jnp.asarray(value, float)[None] for name, value in parameters.items()}
            origin = Origin(latest, jnp.asarray(state), None, jnp.zeros(1))
            data = Arrays.of(None, np.nan_to_num(self._design.x))
            frame, _, steps = simulate_rows(bound, data, origin, self._seed)
        truth = xr.Dataset({"beta": (("term", "time"), steps.pop("state").T)}, attrs={"seed": self._seed})
        for name, path in steps.items():
            dims = ("term",) * (path.ndim - 1)
            if name in ("log_variance", "drift_sd"):
                truth[name] = (*dims, "time"), path.T
            elif name != "last_lambda":
                truth[name] = dims, parameters[name]
        return Simulation(frame, bound.labelled(truth))

    def _per_term(self, name: str, values: PerTerm) -> np.ndarray:
        entries = [values] * len(self._terms) if np.ndim(values) == 0 else list(np.asarray(values, object))
        if len(entries) != len(self._terms):
            raise ConfigError(f"{name} has {len(entries)} entries, but the terms are {listing(self._terms, 20)}.")
        return np.array([checks.number(name, entry) for entry in entries])


def checked_volatility(mu: float, phi: float, sigma: float) -> tuple[float, float, float]:
    return checks.number("sv_mu", mu), checks.correlation("sv_phi", phi), checks.non_negative("sv_sigma", sigma)
