"""Scores averaged over a backtest, and held against a benchmark's."""

import math

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

_FEWEST_TO_TEST = 5
_LOSSES = ("crps", "pinball")  # a mean that left out the windows without one would flatter the model


def averages(rows: pd.DataFrame) -> dict[str, float]:
    """Of one model at one horizon."""
    joint = {"joint_log_score": rows["joint_log_score"].mean()} if "joint_log_score" in rows else {}
    return {
        "forecasts": len(rows),
        "rmse": math.sqrt(_squared_errors(rows).mean()),
        **{name: rows[name].mean(skipna=False) for name in _LOSSES},
        "log_score": rows["log_score"].mean(),
        "log_score_se": math.sqrt((rows["log_score_se"] ** 2).sum()) / len(rows),
        **joint,
        "coverage": rows["observed"].between(rows["lower"], rows["upper"]).mean(),
        "converged": rows["converged"].mean(),
    }


def relative(rows: pd.DataFrame, benchmark: pd.DataFrame, overlap: int) -> dict[str, float]:
    """Over the origins that both have. `overlap` is how many forecasts in a row share a period."""
    own, other = rows.set_index("origin").align(benchmark.set_index("origin"), join="inner", axis=0)
    if own.empty:
        return {}
    losses = {
        "rmse": (_squared_errors(own), _squared_errors(other)),
        **{name: (own[name], other[name]) for name in _LOSSES},
        "log_score": (-own["log_score"], -other["log_score"]),
    }
    return {
        "rmse_ratio": math.sqrt(losses["rmse"][0].mean() / losses["rmse"][1].mean()),
        **{f"{name}_ratio": own[name].mean(skipna=False) / other[name].mean(skipna=False) for name in _LOSSES},
        "log_score_gain": (own["log_score"] - other["log_score"]).mean(),
    } | {f"p_{name}": diebold_mariano((ours - theirs).to_numpy(), overlap) for name, (ours, theirs) in losses.items()}


def diebold_mariano(differences: np.ndarray, overlap: int) -> float:
    """The two-sided p-value of equal expected loss, with the correction of Harvey, Leybourne and Newbold (1997)."""
    count = len(differences)
    if count < max(_FEWEST_TO_TEST, 2 * overlap) or not np.isfinite(differences).all() or not np.ptp(differences):
        return math.nan
    centred = differences - differences.mean()
    covariances = np.array([centred[lag:] @ centred[: count - lag] for lag in range(overlap)]) / count
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give that
        variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
    correction = (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    return float(2 * scipy.stats.t.sf(abs(differences.mean()) * math.sqrt(correction * count / variance), count - 1))


def _squared_errors(rows: pd.DataFrame) -> pd.Series:
    return (rows["observed"] - rows["mean"]) ** 2
