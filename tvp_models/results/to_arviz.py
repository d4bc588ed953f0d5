"""A fit's draws in the form that the installed ArviZ takes. Only this module knows its two generations."""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.calendar import as_dates


def for_arviz(
    posterior: xr.Dataset,
    sample_stats: xr.Dataset,
    y: np.ndarray,
    predictive: xr.DataArray,
    log_likelihood: xr.DataArray | None,
) -> object:
    """All have the fitted rows as their time. The log likelihood is NaN where y is missing."""
    import arviz

    dates = as_dates(posterior.indexes["time"])
    if isinstance(dates, pd.DatetimeIndex) and dates.tz:  # neither ArviZ nor NetCDF takes a zone
        dates = dates.tz_convert(None)
    observed = predictive.isel(chain=0, draw=0, drop=True).copy(data=y)
    of_y = {"posterior_predictive": predictive, "observed_data": observed, "log_likelihood": log_likelihood}
    groups = {name: one.assign_coords(time=dates).to_dataset(name="y") for name, one in of_y.items() if one is not None}
    if log_likelihood is not None:
        groups = _where_scored(groups)
    groups["posterior"] = posterior.assign_coords(time=dates)
    if sample_stats:
        groups["sample_stats"] = sample_stats
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**cast(dict, groups))
    return xr.DataTree.from_dict(groups)


def _where_scored(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Without what has no y, which ArviZ would count. Several series with gaps lie along one axis of cells."""
    is_scored = groups["log_likelihood"]["y"].notnull().any(["chain", "draw"])
    rows = np.flatnonzero(np.atleast_2d(is_scored).any(0))
    groups, is_scored = {name: group.isel(time=rows) for name, group in groups.items()}, is_scored.isel(time=rows)
    if is_scored.all():
        return groups
    cells = {name: group.stack(cell=is_scored.dims).reset_index("cell") for name, group in groups.items()}
    return {name: group.isel(cell=is_scored.to_numpy().ravel()) for name, group in cells.items()}
