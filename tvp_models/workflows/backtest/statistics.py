"""Scores averaged over a backtest, and held against a benchmark's."""

import math

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

_FEWEST_TO_TEST = 5
_MOST_PERSISTENT = 0.95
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
    model, other = rows.set_index("origin").align(benchmark.set_index("origin"), join="inner", axis=0)
    if model.empty:
        return {}
    losses = {
        "rmse": (_squared_errors(model), _squared_errors(other)),
        **{name: (model[name], other[name]) for name in _LOSSES},
        "log_score": (-model["log_score"], -other["log_score"]),
    }
    return {
        "rmse_ratio": math.sqrt(losses["rmse"][0].mean() / losses["rmse"][1].mean()),
        **{f"{name}_ratio": model[name].mean(skipna=False) / other[name].mean(skipna=False) for name in _LOSSES},
        "log_score_gain": (model["log_score"] - other["log_score"]).mean(),
    } | {f"p_{name}": diebold_mariano((ours - theirs).to_numpy(), overlap) for name, (ours, theirs) in losses.items()}


def diebold_mariano(differences: np.ndarray, overlap: int) -> float:
    """The two-sided p-value of equal expected loss, under fixed-smoothing asymptotics.

    The variance of the mean is the mean square of the differences' projections on the first B cosines, so the statistic
    has Student's t distribution with B degrees of freedom. That needs a spectrum that is flat over those cosines. For
    forecasts that overlap, B is kept small. For others, each square is corrected for an autoregression of order one.
    """
    count = len(differences)
    if count < max(_FEWEST_TO_TEST, 2 * overlap) or not np.isfinite(differences).all() or not np.ptp(differences):
        return math.nan
    most = count ** (2 / 3)
    cosines = max(int(most if overlap == 1 else min(0.4 * most, count / (1.5 * overlap))), 1)
    basis = scipy.fft.idct(np.eye(count, cosines + 1), norm="ortho", axis=0)  # the first column is constant
    squares = (differences @ basis) ** 2
    if overlap == 1:
        correlations = _autocorrelation(differences) ** np.arange(count)
        squares /= (basis * scipy.linalg.matmul_toeplitz(correlations, basis)).sum(0)
    return float(2 * scipy.stats.t.sf(math.sqrt(squares[0] / squares[1:].mean()), cosines))


def _autocorrelation(values: np.ndarray) -> float:
    """At lag one, less the estimate's bias of −(1 + 3ρ)/n. A negative one would make the test bolder, so is zero."""
    centred = values - values.mean()
    estimate = centred[1:] @ centred[:-1] / (centred @ centred)
    return float(np.clip(estimate + (1 + 3 * estimate) / len(values), 0, _MOST_PERSISTENT))


def _squared_errors(rows: pd.DataFrame) -> pd.Series:
    return (rows["observed"] - rows["mean"]) ** 2
