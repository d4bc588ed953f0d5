"""Scores of normal forecasts, row by row and over a period."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from tvp_models.data.calendar import label
from tvp_models.errors import DataError
from tvp_models.runtime import double_precision
from tvp_models.signals import metrics


def normal_scores(observed: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
    """The squared error and the CRPS, where lower is better, and the log density, where higher is."""
    with double_precision():
        crps, log_score = (np.asarray(part) for part in _density_scores(observed, mean, variance))
    return {"squared_error": (observed - mean) ** 2, "crps": crps, "log_score": log_score}


def average_scores(scores: dict[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    """A row for each column of the scores, over the rows where it has one."""
    tables = {name: pd.DataFrame(values, columns=index) for name, values in scores.items()}
    means = {name: table.mean() for name, table in tables.items()}
    return pd.DataFrame({"rows": tables["crps"].count(), "mse": means.pop("squared_error"), **means})


def period(index: pd.Index, start: Any, end: Any) -> np.ndarray:
    """Which rows lie from `start` to `end`, both included. None leaves that side open."""
    inside, known = np.zeros(len(index), bool), f"The rows run from {label(index[0])} to {label(index[-1])}."
    try:
        if index.dtype.kind in "iuf" and (isinstance(start, str) or isinstance(end, str)):
            raise TypeError
        inside[index.slice_indexer(start, end)] = True
    except (TypeError, ValueError, KeyError):
        raise DataError(f"start={start!r} and end={end!r} must be labels like those of the rows. {known}") from None
    if not inside.any():
        raise DataError(f"No row lies between start={start!r} and end={end!r}. {known}")
    return inside


@jax.jit
def _density_scores(y: jax.Array, mean: jax.Array, variance: jax.Array) -> tuple[jax.Array, jax.Array]:
    return metrics.crps(y, mean, variance), metrics.log_score(y, mean, variance)
