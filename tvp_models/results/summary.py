"""Tables from draws."""

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.inference import diagnostics

_LEADING = ("beta_mean", "theta_sr", "sigma2", "sigma_obs", "sigma_state", "sv_mu", "sv_phi", "sv_sigma", "sv_delta")
_LOCAL_VARIANCES = ("xi2", "tau2")


def parameter_table(posterior: xr.Dataset, level: float) -> pd.DataFrame:
    """A row for every quantity that is no path, such as `theta_sr[Intercept]`."""
    names, draws = _flatten(posterior, paths=False)
    values = np.sort(draws.reshape(-1, len(names)), axis=0)
    lower, upper = shortest_interval(values, checks.probability("level", level))
    with np.errstate(over="ignore"):
        columns = {"mean": values.mean(0), "sd": values.std(0, ddof=1), "median": np.median(values, axis=0)}
    columns |= {"hpd_lower": lower, "hpd_upper": upper}
    return pd.DataFrame(columns, names).join(_diagnose(names, draws))


def diagnostic_table(posterior: xr.Dataset, paths: bool = True) -> pd.DataFrame:
    """ESS and R-hat of every parameter, and of any paths at a few dates."""
    return _diagnose(*_flatten(posterior, paths))


def without_local_variances(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.index.str.split("[").str[0].str.endswith(_LOCAL_VARIANCES)]


def pooled(draws: xr.DataArray) -> pd.DataFrame:
    """A variable with one dimension of its own, with a row for each draw of each chain."""
    return pd.DataFrame(draws.to_numpy().reshape(-1, draws.shape[-1]), columns=draws.indexes[draws.dims[-1]])


def path_table(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """Mean, sd, median and equal-tailed interval at each time."""
    tail = (1 - checks.probability("level", level)) / 2
    values = draws.to_numpy().reshape(-1, draws.sizes["time"])
    lower, median, upper = quantiles(values, [tail, 0.5, 1 - tail])
    with np.errstate(over="ignore", invalid="ignore"):
        columns = {
            "mean": values.mean(0),
            "sd": values.std(0, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
    return pd.DataFrame(columns, draws.indexes["time"])


def paths_table(draws: xr.DataArray, level: float, index: pd.Index) -> pd.DataFrame:
    """`path_table` for each label of the dimensions before time."""
    if draws.ndim == 3:
        return path_table(draws, level).set_axis(index)
    dimension = draws.dims[2]
    tables = {name: paths_table(draws.sel({dimension: name}), level, index) for name in draws.indexes[dimension]}
    return pd.concat(tables, names=[dimension])


def quantiles(values: np.ndarray, probabilities: list[float]) -> np.ndarray:
    # Interpolating next to an infinite draw would give NaN.
    return np.quantile(values, probabilities, axis=0, method="nearest" if np.isinf(values).any() else "linear")


def is_dominated(values: np.ndarray, negligible: float = 0.0) -> np.ndarray:
    """For each column of draws, whether a few of them decide the mean, which then changes from seed to seed.

    That is so where the outermost 1% at each end add over a quarter to the mean distance from the median.
    """
    ordered, few = np.sort(values, axis=0), len(values) // 100
    inner = np.clip(ordered, ordered[few], ordered[-few - 1])
    with np.errstate(over="ignore", invalid="ignore"):
        excess, spread = abs(ordered - inner).mean(0), abs(inner - ordered[len(values) // 2]).mean(0)
    return ~(excess <= np.maximum(spread / 4, negligible))


def shortest_interval(ordered: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The HPD interval of each column of sorted draws."""
    width = int(level * len(ordered))
    start = (ordered[width:] - ordered[: len(ordered) - width]).argmin(0)
    columns = np.arange(ordered.shape[1])
    return ordered[start, columns], ordered[start + width, columns]


def parameter_draws(posterior: xr.Dataset) -> xr.DataArray:
    """The parameters side by side, with the axes (chain, draw, parameter)."""
    names, draws = _flatten(posterior, paths=False)
    return xr.DataArray(draws, {"parameter": names}, ("chain", "draw", "parameter"))


def _diagnose(names: pd.Index, draws: np.ndarray) -> pd.DataFrame:
    ess, r_hat = diagnostics.ess_and_r_hat(draws)
    return pd.DataFrame({"ess": ess, "r_hat": r_hat}, names)


def _flatten(posterior: xr.Dataset, paths: bool) -> tuple[pd.Index, np.ndarray]:
    def rank(name: str) -> tuple[int, bool, str]:
        return (_LEADING.index(name) if name in _LEADING else len(_LEADING)), name in _LOCAL_VARIANCES, name.lower()

    names, columns = [], [np.empty((posterior.sizes["chain"], posterior.sizes["draw"], 0))]
    labels, rows = dict(posterior.indexes), diagnostics.checkpoints(posterior.sizes.get("time", 1))
    if "time" in labels:
        labels["time"] = labels["time"][rows]
    for name in sorted(map(str, posterior.data_vars), key=rank):
        draws = posterior.variables[name]
        if "state" in draws.dims:
            continue
        if "time" in draws.dims:
            if not paths:
                continue
            draws = draws.isel(time=rows)
        for place in np.ndindex(draws.shape[2:]):
            at = ", ".join(label(labels[dim][i]) for dim, i in zip(draws.dims[2:], place, strict=True))
            names.append(f"{name}[{at}]" if at else name)
        columns.append(draws.to_numpy().reshape(*draws.shape[:2], -1))
    return pd.Index(names, name="parameter"), np.concatenate(columns, axis=2)
