"""Synthetic data from given parameters, by the same steps that forecasts take."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from formulaic.parser.algos.tokenize import tokenize
from jax import random
from jaxtyping import PyTree

from tvp_models import checks
from tvp_models.binding.base import BoundSeries
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label
from tvp_models.data.formula import Formula
from tvp_models.data.tables import in_time_order
from tvp_models.data.timeline import Timeline
from tvp_models.errors import ConfigError, DataError
from tvp_models.inference.prediction import Origin, simulate_row
from tvp_models.models.formula_model import FormulaModel
from tvp_models.numerics.random_numbers import make_key

_USUAL_SIZE = 10.0  # trials or exposure


class Simulation(NamedTuple):
    """What a model's `simulate` returns. It unpacks as `data, truth`.

    Attributes:
        data: the simulated table, ready for `fit`.
        truth: the parameters and the paths behind it, under the names that they have in `fit.posterior`.
    """

    data: pd.DataFrame
    truth: xr.Dataset


def placeholder(model: FormulaModel, rows: int | pd.Index | pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The regressors, and a target that stands in until it is simulated. Its first rows start the lags."""
    if isinstance(rows, pd.DataFrame):
        regressors = in_time_order(rows, repeats=True)
        formula = model.parsed_formula(list(regressors.columns))
    else:
        formula = model.parsed_formula()
        regressors = _random_regressors(model, formula, rows, rng)
    family = model.observation_family
    stand_ins = {column: family.stand_in(rng, len(regressors)) for column in sorted(formula.outputs)}
    return regressors.assign(**stand_ins)


def _random_regressors(
    model: FormulaModel, formula: Formula, rows: int | pd.Index, rng: np.random.Generator
) -> pd.DataFrame:
    if "." in tokenize(model.formula):
        raise ConfigError("With a . in the formula, pass a frame of regressors as `rows`.")
    index = rows if isinstance(rows, pd.Index) else range(checks.whole("rows", rows, least=3) + formula.longest_lag)
    regressors = pd.DataFrame(rng.standard_normal((len(index), len(formula.columns))), index, formula.columns)
    if isinstance(size_column := model.observation_family.size, str):
        regressors[size_column] = _USUAL_SIZE
    return regressors


def simulate_rows(
    bound: BoundSeries, data: Arrays, origin: Origin, seed: int
) -> tuple[pd.DataFrame, PyTree, dict[str, np.ndarray]]:
    """The table with its target filled in, the state equation's inputs, and each row's state and variables."""
    design, family = bound.design, bound.ssm.family
    frame = design.frame.copy()
    frame.iloc[design.first :, frame.columns.get_indexer(sorted(design.formula.outputs))] = np.nan
    if not design.formula.is_solvable(frame):
        raise ConfigError(f"simulate cannot solve {design.target!r} for one column. Name a column instead.")
    timeline = Timeline(design, frame.copy(), 1)
    inputs_of = bound.inputs_for(design.index)
    rows = []
    for position in range(design.first, len(frame)):
        x = timeline.regressors(position)
        inputs = inputs_of(np.array([position - design.first]), x)
        key = random.fold_in(make_key(seed), position)
        origin, outlook = simulate_row(bound.ssm, key, origin, inputs, data, False)
        size = np.nan_to_num(bound.size(x), nan=1)
        y = family.outcome(np.random.default_rng([seed, position]), origin.latest, np.asarray(outlook.y), size)
        column, value = timeline.solve(position, y)
        if not np.isfinite(value).all():
            raise DataError(
                f"The simulated series explodes at {label(frame.index[position])}. Lower the drift or the coefficients."
            )
        frame.iloc[position, frame.columns.get_loc(column)] = value[0]
        rows.append((inputs, origin.latest | {"state": origin.state}))
    all_inputs, variables = jax.tree.map(lambda *leaves: np.concatenate(leaves), *rows)
    return frame, all_inputs, variables
