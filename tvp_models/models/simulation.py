"""Synthetic data from given parameters, by the same steps that forecasts take."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from formulaic.parser.algos.tokenize import tokenize
from jax import random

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


def placeholder(model: FormulaModel, rows: Any, rng: np.random.Generator) -> pd.DataFrame:
    """The regressors, and a target that stands in until it is simulated. Its first rows start the lags."""
    given = in_time_order(rows, repeats=True) if isinstance(rows, pd.DataFrame) else None
    columns = [] if given is None else list(given.columns)
    formula = Formula(model.formula, model.functions or {}, columns, model._further_sides())
    family = model._family
    if given is None:
        if "." in tokenize(model.formula):
            raise ConfigError("With a . in the formula, pass a frame of regressors as `rows`.")
        index = rows if isinstance(rows, pd.Index) else range(checks.whole("rows", rows, least=3) + formula.longest_lag)
        given = pd.DataFrame(rng.standard_normal((len(index), len(formula.columns))), index, formula.columns)
        given = given.assign(**{family.size: _USUAL_SIZE}) if isinstance(family.size, str) else given
    stand_ins = {column: family.stand_in(rng, len(given)) for column in sorted(formula.outputs)}
    return given.assign(**stand_ins)


def simulate_rows(
    bound: BoundSeries, data: Arrays, origin: Origin, seed: int
) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """The table with its target filled in, the state equation's inputs, and each row's state and variables."""
    design, family = bound.design, bound.ssm.family
    frame = design.frame.copy()
    frame.iloc[design.first :, frame.columns.get_indexer(sorted(design.formula.outputs))] = np.nan
    if not design.formula.is_solvable(frame):
        raise ConfigError(f"simulate cannot solve {design.target!r} for one column. Name a column instead.")
    timeline, inputs_of, frame, rows = Timeline(design, frame, 1), bound.inputs_for(design.index), frame.copy(), []
    for position in range(design.first, len(frame)):
        x = timeline.regressors(position)
        inputs, key = inputs_of(np.array([position - design.first]), x), random.fold_in(make_key(seed), position)
        origin, outlook = simulate_row(bound.ssm, key, origin, inputs, data, False)
        size = np.nan_to_num(bound.size(x), nan=1)
        y = family.outcome(np.random.default_rng([seed, position]), origin.latest, np.asarray(outlook.y), size)
        column, value = timeline.solve(position, y)
        if not np.isfinite(value).all():
            raise DataError(
                f"The simulated series explodes at {label(frame.index[position])}. Lower the drift or the coefficients."
            )
        frame.iloc[position, frame.columns.get_loc(column)] = value[0]
        rows.append(jax.tree.map(np.asarray, (inputs, origin.latest | {"state": origin.state})))
    return frame, *jax.tree.map(lambda *parts: np.concatenate(parts), *rows)
