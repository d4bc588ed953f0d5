"""How the shocks of a VAR spread, with its coefficients and variances held as they were in one row.

    Ψ_0 = A √D,   Ψ_h = Φ_1 Ψ_{h-1} + … + Φ_p Ψ_{h-p}

Entry (i, j) of Ψ_h is the response of series i to shock j after h periods.
"""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import softmax

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.timeline import date_like
from tvp_models.errors import DataError
from tvp_models.models.var.predictor import VarPredictor
from tvp_models.results.arguments import several

_LONGEST_RESPONSE = 1000


def responses(
    predictor: VarPredictor, rows: np.ndarray, horizon: int, unit: bool = False, draws: slice = slice(None)
) -> Float[np.ndarray, "draws rows series shock horizon"]:
    """Ψ_0 to Ψ_horizon. With `unit`, each shock moves its series by one."""
    lags, count = predictor.bound.lags, len(predictor.bound.series)
    beta = predictor.variable("beta")[draws]
    slopes = np.moveaxis(beta[:, :, -lags * count :, rows], -1, 1)
    impact = predictor.roots(rows)[draws]
    if unit:
        impact = impact / np.diagonal(impact, axis1=2, axis2=3)[:, :, None]
    steps = [np.zeros_like(impact)] * (lags - 1) + [impact]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(horizon):
            latest_first = steps[: -lags - 1 : -1]
            steps.append(slopes @ np.concatenate(latest_first, axis=2))
    return np.stack(steps[lags - 1 :], -1)


def labelled_responses(predictor: VarPredictor, dates: object, horizon: int, unit: bool) -> xr.DataArray:
    """From the user's arguments. The dimension of horizons is called time."""
    index, names = predictor.bound.index, list(predictor.bound.series)
    unit, horizon = checks.flag("unit", unit), checked_horizon(horizon)
    rows = rows_at(dates, index)
    labels = {"date": index[rows].rename("date"), "shock": names, "series": names, "time": np.arange(horizon + 1)}
    draws = responses(predictor, rows, horizon, unit).swapaxes(2, 3)
    return xr.DataArray(draws[None], labels, ("chain", "draw", *labels))


def variance_shares(
    predictor: VarPredictor, row: int, horizon: int, draws: slice = slice(None)
) -> Float[np.ndarray, "draws series shock horizon"]:
    """Of each shock in the forecast error. It works in logs, since an explosive draw's squares may overflow."""
    paths = responses(predictor, np.array([row]), horizon - 1, draws=draws)[:, 0]
    with np.errstate(divide="ignore"):
        log_squares = 2 * np.log(abs(paths))
    return softmax(np.logaddexp.accumulate(log_squares, axis=-1), axis=2)


def covariances(predictor: VarPredictor, correlation: bool = False) -> xr.DataArray:
    """Ψ_0 Ψ_0' in every row."""
    roots, names = predictor.roots(), list(predictor.bound.series)
    if correlation:
        roots = roots / np.sqrt((roots**2).sum(-1, keepdims=True))
    labels = {"series": names, "other": names, "time": predictor.bound.index.rename("time")}
    return xr.DataArray(np.moveaxis(roots @ roots.mT, 1, -1)[None], labels, ("chain", "draw", *labels))


def checked_horizon(horizon: int) -> int:
    return checks.whole("horizon", horizon, most=_LONGEST_RESPONSE)


def rows_at(dates: object, index: pd.Index) -> np.ndarray:
    """Of one date or several. None means the last."""
    if dates is None:
        return np.array([len(index) - 1])
    rows = np.unique(index.get_indexer([date_like(date, index, "The date") for date in several(dates)]))
    if not len(rows) or rows[0] < 0:
        raise DataError(f"dates must be among the fitted rows, {label(index[0])} to {label(index[-1])}, not {dates!r}.")
    return rows
