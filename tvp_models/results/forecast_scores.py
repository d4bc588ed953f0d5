"""A forecast held against what came: the rows of a backtest's `scores`."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

from tvp_models.results.forecast import Forecast
from tvp_models.results.mixtures import log_mean, log_mean_error
from tvp_models.results.scores import normal_scores

# The CRPS is twice the mean quantile loss. Unlike the usual sum over draws, this is steady under heavy tails.
_GRID = (np.arange(500) + 0.5) / 500


def score_table(forecast: Any, observed: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each series and date of `observed`."""
    y = observed.reindex(forecast.draws.indexes["time"])
    tables = [_scores(own, y[name], level).assign(series=name) for name, own in forecast._marginals.items()]
    if (terms := forecast._joint_terms(y)) is not None:
        joint = {"joint_log_score": log_mean(terms), "joint_log_score_se": log_mean_error(terms)}
        tables = [table.assign(**joint) for table in tables]
    return pd.concat(tables).reset_index().dropna(subset="observed")


def normal_score_table(mean: Any, variance: Any, observed: Any, level: float) -> dict[str, Any]:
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
        "pit": law.cdf(y),
        "has_mean": True,
    }


def _scores(forecast: Forecast, observed: pd.Series, level: float) -> pd.DataFrame:
    y, table = observed.to_numpy(float), forecast.summary(level).set_axis(observed.index.rename("time"))
    has_mean = "mean" in table and bool(np.isfinite(table["sd"]).all())
    if not has_mean:
        below, above = forecast._quantiles(scipy.stats.norm.cdf([-1, 1]))
        table = table.assign(mean=table["median"], sd=(above - below) / 2)
    with np.errstate(invalid="ignore"):
        misses = forecast._quantiles(_GRID) - y
        crps = 2 * (misses * ((misses > 0) - _GRID[:, None])).mean(0)
    return table[["mean", "sd", "median", "lower", "upper"]].assign(
        observed=y,
        log_score=forecast.log_density(y).to_numpy(),
        log_score_se=forecast._log_density_error(y),
        crps=crps,
        pit=forecast._pit(y),
        has_mean=has_mean,
    )
