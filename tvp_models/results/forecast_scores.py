"""A forecast held against what came: the rows of a backtest's `scores`."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

from tvp_models.results.forecast import NEGLIGIBLE_COUNT, Forecast
from tvp_models.results.mixtures import log_mean, log_mean_error
from tvp_models.results.scores import normal_scores

# The CRPS is twice the mean quantile loss. Unlike the usual sum over draws, this is steady under heavy tails.
_GRID = (np.arange(500) + 0.5) / 500
_OUTERMOST = abs(_GRID - 0.5) > 0.49
_LARGEST_OUTER_SHARE = 0.2  # of the CRPS. Beyond it, a few paths decide the score
_CENTRAL = np.arange(1, 20) / 20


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
        "pinball": _pinball_losses(law.ppf(_CENTRAL[:, None]), y, _CENTRAL).mean(0),
        "pit": law.cdf(y),
        "has_mean": True,
    }


def _scores(forecast: Forecast, observed: pd.Series, level: float) -> pd.DataFrame:
    y, table = observed.to_numpy(float), forecast._table(level).set_axis(observed.index.rename("time"))
    has_mean = ~forecast._lacks_mean & np.isfinite(table["sd"].to_numpy())
    with np.errstate(invalid="ignore"):
        below, above = forecast._quantiles(scipy.stats.norm.cdf([-1, 1]))
        losses = _pinball_losses(forecast._quantiles(_GRID), y, _GRID)
        # A rare count has all its loss in the outermost quantiles, and a steady score all the same.
        allowed = np.maximum(
            _LARGEST_OUTER_SHARE * losses.sum(0), NEGLIGIBLE_COUNT * forecast._is_discrete * len(_GRID) / 2
        )
        has_crps = forecast._has_crps & np.isfinite(losses).all(0) & (losses[_OUTERMOST].sum(0) <= allowed)
        return table[["mean", "sd", "median", "lower", "upper"]].assign(
            mean=table["mean"].where(has_mean, table["median"]),
            sd=table["sd"].where(has_mean, (above - below) / 2),
            observed=y,
            log_score=forecast.log_density(y).to_numpy(),
            log_score_se=forecast._log_density_error(y),
            crps=np.where(has_crps, 2 * losses.mean(0), np.nan),
            pinball=_pinball_losses(forecast._quantiles(_CENTRAL), y, _CENTRAL).mean(0),
            pit=forecast._pit(y),
            has_mean=has_mean,
        )


def _pinball_losses(quantiles: np.ndarray, y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    misses = quantiles - y
    return misses * ((misses > 0) - probabilities[:, None])
