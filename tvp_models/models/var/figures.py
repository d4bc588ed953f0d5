"""Impulse responses, from draws with the dimensions (chain, draw, date, shock, series, horizon)."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.data.calendar import label
from tvp_models.plots import style


def responses(draws: xr.DataArray) -> Figure:
    names = draws.indexes["series"]
    figure, grid = style.grid(len(names) ** 2, len(names), 1.9)
    for axes, (series, shock) in zip(grid, itertools.product(names, names), strict=True):
        for number, date in enumerate(draws.indexes["date"]):
            _, lower, median, upper, _ = style.band_quantiles(draws.sel(date=date, shock=shock, series=series))
            line, horizons = style.line(number), np.arange(len(median))
            axes.plot(horizons, median, linewidth=1.3, label=f"{label(date)}, with 68%", **line)
            axes.fill_between(horizons, lower, upper, color=line["color"], alpha=0.15, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.6, linestyle="--")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        style.title(axes, f"{shock} → {series}")
    style.legend(figure, grid[0], columns=4)
    return figure
