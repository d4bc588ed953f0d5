"""Paths over time, as a median with 68% and 90% bands."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.data.calendar import as_dates
from tvp_models.plots import style

_PROBABILITIES = [0.05, 0.16, 0.5, 0.84, 0.95]


class Panel(NamedTuple):
    draws: xr.DataArray  # (chain, draw, time)
    title: str
    remark: str = ""


def panels(contents: Sequence[Panel], columns: int | None = None) -> Figure:
    columns = columns or (1 if len(contents) < 4 else 2 if len(contents) < 9 else 3)
    figure, grid = style.grid(len(contents), columns, 3.0 if len(contents) == 1 else 2.2)
    for axes, panel in zip(grid, contents, strict=True):
        _bands(axes, panel.draws.indexes["time"], _quantiles(panel.draws))
        low, high = axes.get_ylim()
        if low < 0 < high:
            axes.axhline(0, color=style.GREY, linewidth=0.6, linestyle="--")
        style.title(axes, panel.title, panel.remark)
    style.legend(figure, grid[0])
    return figure


def fitted(signal: xr.DataArray, observed: pd.Series) -> Figure:
    figure, (axes,) = style.grid(1, 1, 3.2)
    _bands(axes, observed.index, _quantiles(signal))
    axes.plot(as_dates(observed.index), observed, ".", color=style.INK, markersize=3, label="observed")
    style.title(axes, f"{observed.name}: fitted values")
    style.legend(figure, axes)
    return figure


def forecast_fan(draws: xr.DataArray, history: pd.Series) -> Figure:
    figure, (axes,) = style.grid(1, 1, 3.2)
    axes.plot(as_dates(history.index), history, color=style.INK, linewidth=1.1, label="observed")
    index, bands = draws.indexes["time"], _quantiles(draws)
    if len(last := history.dropna()[-1:]):  # the fan opens from the last observation, so that one period shows too
        index, bands = last.index.append(index), np.insert(bands, 0, last.iloc[0], axis=1)
    _bands(axes, index, bands)
    axes.margins(x=0.01)
    style.title(axes, f"{history.name}: forecast")
    style.legend(figure, axes)
    return figure


def _quantiles(draws: xr.DataArray) -> np.ndarray:
    return np.quantile(draws.to_numpy(), _PROBABILITIES, axis=(0, 1), method="nearest")


def _bands(axes: Axes, index: pd.Index, quantiles: np.ndarray) -> None:
    time = as_dates(index)
    axes.plot(time, quantiles[2], color=style.BLUE, linewidth=1.4, label="median")
    axes.fill_between(time, quantiles[1], quantiles[3], color=style.BLUE, alpha=0.28, linewidth=0, label="68%")
    axes.fill_between(time, quantiles[0], quantiles[4], color=style.BLUE, alpha=0.14, linewidth=0, label="90%")
    if isinstance(time, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(tz=time.tz, minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=time.tz))
    elif time.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
