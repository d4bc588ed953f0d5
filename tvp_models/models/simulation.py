"""Synthetic data from given parameters, by the same steps that forecasts take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import random

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label
from tvp_models.data.formula import Formula
from tvp_models.data.scaling import Scaling
from tvp_models.data.tables import in_time_order
from tvp_models.data.timeline import Timeline
from tvp_models.errors import ConfigError, DataError, listing
from tvp_models.inference.prediction import Origin, simulate_row
from tvp_models.models.formula_model import FormulaModel, check_terms
from tvp_models.numerics.noise import make_key
from tvp_models.observation.families import Gaussian
from tvp_models.priors.base import DriftPrior
from tvp_models.results.problem import Problem, RegressionProblem
from tvp_models.runtime import double_precision

_USUAL_SIZE = 10.0  # trials or exposure


class Simulation(NamedTuple):
    """`data` is ready for `fit`, and `truth` has the posterior's names."""

    data: pd.DataFrame
    truth: xr.Dataset


class Simulator:
    def __init__(self, model: FormulaModel, rows: Any, seed: int | None, added_terms: Sequence[str] = ()) -> None:
        self._seed, self._target = checks.seed(seed), model._target()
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
        mu, phi, sigma = (
            checks.number("sv_mu", mu),
            checks.number("sv_phi", phi, -1, 1),
            checks.non_negative("sv_sigma", sigma),
        )
        before_first = self._rng.normal(mu, sigma / np.sqrt(1 - phi**2))
        return {"sv_mu": mu, "sv_phi": phi, "sv_sigma": sigma, "log_variance": before_first}

    def run(self, parameters: dict[str, Any]) -> Simulation:
        problem = RegressionProblem(self._design, self._target, Scaling.none(len(self._terms)), self._terms)
        # All steps of the lead-in but the last, which the first row takes.
        earlier_steps = max(getattr(self._target.component, "lead_in", 1) - 1, 0)
        state = self._rng.normal(parameters["beta_mean"], np.sqrt(earlier_steps) * parameters["theta_sr"])[None]
        with double_precision():
            latest = {name: jnp.asarray(value, float)[None] for name, value in parameters.items()}
            origin = Origin(latest, jnp.asarray(state), None, jnp.zeros(1))
            frame, _, steps = simulate_rows(problem, Arrays.of(None, np.nan_to_num(self._design.x)), origin, self._seed)
        variables: dict[str, Any] = {"beta": (("term", "time"), steps.pop("state").T)}
        for name, path in steps.items():
            dims = ("term",) * (path.ndim - 1)
            if name in ("log_variance", "drift_sd"):
                variables[name] = (*dims, "time"), path.T
            elif name != "last_lambda":
                variables[name] = dims, parameters[name]
        return Simulation(frame, problem.labelled(xr.Dataset(variables, attrs={"seed": self._seed})))

    def _per_term(self, name: str, values: Any) -> np.ndarray:
        values = [values] * len(self._terms) if np.ndim(values) == 0 else list(values)
        if len(values) != len(self._terms):
            raise ConfigError(f"{name} has {len(values)} entries, but the terms are {listing(self._terms, 20)}.")
        return np.array([checks.number(name, value) for value in values])


def placeholder(model: FormulaModel, rows: Any, rng: np.random.Generator) -> pd.DataFrame:
    """The regressors, and a target that stands in until it is simulated. Its first rows start the lags."""
    given = in_time_order(rows, repeats=True) if isinstance(rows, pd.DataFrame) else None
    columns = [] if given is None else list(given.columns)
    formula, family = (
        Formula(model.formula, model.functions or {}, columns, model._further_sides()),
        getattr(model, "family", Gaussian()),
    )
    if given is None:
        if "." in model.formula.replace("~", " ").replace("+", " ").split():
            raise ConfigError("With a . in the formula, pass a frame of regressors as `rows`.")
        index = rows if isinstance(rows, pd.Index) else range(checks.whole("rows", rows, least=3) + formula.longest_lag)
        given = pd.DataFrame(rng.standard_normal((len(index), len(formula.columns))), index, formula.columns)
        given = given.assign(**{family.size: _USUAL_SIZE}) if isinstance(family.size, str) else given
    stand_ins = {
        column: np.arange(len(given)) % 2.0 if family.is_count else rng.uniform(0.5, 1.5, len(given))
        for column in sorted(formula.outputs)
    }
    return given.assign(**stand_ins)


def simulate_rows(
    problem: Problem, data: Arrays, origin: Origin, seed: int
) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """The table with its target filled in, the component's inputs, and the state and the variables of each row."""
    design, family = problem.design, problem.target.family
    frame = design.frame.copy()
    frame.iloc[design.first :, frame.columns.get_indexer(sorted(design.formula.outputs))] = np.nan
    if not design.formula.is_solvable(frame):
        raise ConfigError(f"simulate cannot solve {design.target!r} for one column. Name a column instead.")
    timeline, inputs_of, frame, rows = Timeline(design, frame, 1), problem.inputs_for(design.index), frame.copy(), []
    for position in range(design.first, len(frame)):
        x = timeline.regressors(position)
        inputs, key = inputs_of(np.array([position - design.first]), x), random.fold_in(make_key(seed), position)
        origin, outlook = simulate_row(problem.target, key, origin, inputs, data, False)
        y = np.asarray(outlook.y)
        if family.is_count:
            y = family.sample(
                np.random.default_rng([seed, position]), origin.latest, y, None, np.nan_to_num(problem.size(x), nan=1)
            )
        column, value = timeline.solve(position, y)
        if not np.isfinite(value).all():
            raise DataError(
                f"The simulated series explodes at {label(frame.index[position])}. Lower the drift or the coefficients."
            )
        frame.iloc[position, frame.columns.get_loc(column)] = value[0]
        rows.append(jax.tree.map(np.asarray, (inputs, origin.latest | {"state": origin.state})))
    return frame, *jax.tree.map(lambda *parts: np.concatenate(parts), *rows)
