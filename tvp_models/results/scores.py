"""Forecasts held against what came: row by row, and over a period."""

import jax
import numpy as np
import pandas as pd
import scipy  # its stats load on first use
from numpy.typing import ArrayLike

from tvp_models.data.calendar import label
from tvp_models.discounting import metrics
from tvp_models.errors import DataError
from tvp_models.observation.mixtures import log_mean, log_mean_error
from tvp_models.results.arguments import Date
from tvp_models.results.forecast import Forecast
from tvp_models.runtime import double_precision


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


def period(index: pd.Index, start: Date | None, end: Date | None) -> np.ndarray:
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


# The CRPS is twice the mean quantile loss. Unlike the usual sum over draws, this is steady under heavy tails.
_GRID = (np.arange(500) + 0.5) / 500
_OUTERMOST = abs(_GRID - 0.5) > 0.49
_LARGEST_OUTER_SHARE = 0.2  # of the CRPS. Beyond it, a few paths decide the score
_CENTRAL = np.arange(1, 20) / 20


def score_table(forecast: Forecast, observed: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each series and date of `observed`."""
    y = observed.reindex(forecast.draws.indexes["time"])
    tables = [_scores(marginal, y[name], level).assign(series=name) for name, marginal in forecast.marginals.items()]
    if (terms := forecast.joint_terms(y)) is not None:
        joint = {"joint_log_score": log_mean(terms), "joint_log_score_se": log_mean_error(terms)}
        tables = [table.assign(**joint) for table in tables]
    return pd.concat(tables).reset_index().dropna(subset="observed")


def normal_score_table(mean: ArrayLike, variance: ArrayLike, observed: ArrayLike, level: float) -> dict[str, ArrayLike]:
    y, mean, variance = (np.asarray(part, float) for part in (observed, mean, variance))
    law, scores = scipy.stats.norm(mean, np.sqrt(variance)), normal_scores(y, mean, variance)
    lower, upper = law.interval(level)
    return {
        "observed": y,
        "mean": mean,
        "sd": law.std(),
        "median": mean,
        "lower": lower,
        "upper": upper,
        "log_score": scores["log_score"],
        "log_score_se": 0.0,
        "crps": scores["crps"],
        "pinball": _pinball_losses(law.ppf(_CENTRAL[:, None]), y, _CENTRAL).mean(0),
        "pit": law.cdf(y),
        "has_mean": True,
    }


def _scores(forecast: Forecast, observed: pd.Series, level: float) -> pd.DataFrame:
    y = observed.to_numpy(float)
    table = forecast.period_table(level).set_axis(observed.index.rename("time"))
    has_mean = ~forecast.lacks_mean & np.isfinite(table["sd"].to_numpy())
    with np.errstate(invalid="ignore"):
        below, above = forecast.quantiles(scipy.stats.norm.cdf([-1, 1]))
        return table[["mean", "sd", "median", "lower", "upper"]].assign(
            mean=table["mean"].where(has_mean, table["median"]),
            sd=table["sd"].where(has_mean, (above - below) / 2),
            observed=y,
            log_score=forecast.log_density(y).to_numpy(),
            log_score_se=forecast.log_density_error(y),
            crps=_crps(forecast, y),
            pinball=_pinball_losses(forecast.quantiles(_CENTRAL), y, _CENTRAL).mean(0),
            pit=forecast.pit(y),
            has_mean=has_mean,
        )


def _crps(forecast: Forecast, y: np.ndarray) -> np.ndarray:
    """NaN where it is infinite, or a few paths decide it."""
    losses = _pinball_losses(forecast.quantiles(_GRID), y, _GRID)
    # A rare count has all its loss in the outermost quantiles, and a steady score all the same.
    allowed = np.maximum(_LARGEST_OUTER_SHARE * losses.sum(0), forecast.law.negligible * len(_GRID) / 2)
    is_steady = np.isfinite(losses).all(0) & (losses[_OUTERMOST].sum(0) <= allowed)
    return np.where(forecast.has_crps & is_steady, 2 * losses.mean(0), np.nan)


def _pinball_losses(quantiles: np.ndarray, y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    misses = quantiles - y
    return misses * ((misses > 0) - probabilities[:, None])
