"""A forecast as a fan after its history, or as the density of each period."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.data.calendar import as_dates
from tvp_models.plots import paths, style
from tvp_models.plots.options import Options


class Fan(NamedTuple):
    history: pd.Series
    index: pd.Index
    quantiles: np.ndarray  # by `style.probabilities` and period


class Density(NamedTuple):
    """Of one series in one period."""

    series: Hashable
    title: str
    remark: str
    points: np.ndarray
    heights: np.ndarray
    is_discrete: bool
    quantiles: np.ndarray  # at `style.probabilities`
    outcome: float  # NaN if there is none


def fans(series: Sequence[Fan], options: Options) -> Figure:
    levels = options.levels_or()
    grid = paths.layout(options, len(series))
    for axes, (history, index, bands) in zip(grid, series, strict=True):
        if len(history):
            line = _broken_at_night(history.index, history.to_numpy())
            axes.plot(*line, color=style.INK, linewidth=1.1, marker="." * (len(history) == 1), label="observed")
        if len(index):
            last = history.dropna()[-1:]
            if len(last):  # the fan opens from the last observation, so one period shows too
                index = last.index.append(index)
                bands = np.insert(bands, 0, last.iloc[0], axis=1)
            style.bands(axes, *_broken_at_night(index, bands), levels)
        style.time_axis(axes, index if len(history) < 2 and len(index) else history.index)
        axes.set_xmargin(0.01)
        style.title(axes, f"{history.name}: forecast")
    return style.finish(options, grid)


def densities(contents: Sequence[Density], options: Options) -> Figure:
    count = len(contents)
    periods = len({content.title for content in contents})
    columns = 2 if count == 4 else 3
    if 1 < periods <= 4 and periods < count:  # a row for each series
        columns = periods
    grid = style.grid(options, count, columns, 3.0 if count == 1 else 1.9)
    for axes, content in zip(grid, contents, strict=True):
        series, title, remark, points, heights, is_discrete, quantiles, outcome = content
        shades = style.shades(options.levels_or(), quantiles)
        if is_discrete:
            width = 0.85 * (np.diff(points).min() if len(points) > 1 else 1)
            axes.bar(points, heights, width, color=style.GREY, alpha=0.25, label="probability")
        else:
            axes.plot(points, heights, color=style.BLUE, linewidth=1.2, label="predictive density")
        for lower, upper, look in shades:
            inside = (lower <= points) & (points <= upper)
            if is_discrete:
                axes.bar(points[inside], heights[inside], width, color=style.BLUE, **look)
            else:
                axes.fill_between(points[inside], heights[inside], color=style.BLUE, **look)
        if not np.isnan(outcome):
            axes.axvline(outcome, color=style.RED, linewidth=1.4, label="outcome")
        axes.xaxis.set_major_locator(MaxNLocator(7 if style.inches(axes) > 3.2 else 4, integer=is_discrete))
        axes.locator_params("y", nbins=4)
        axes.set_xmargin(0.03)
        axes.set_ylim(bottom=0, auto=None)
        axes.set_xlabel(str(series), fontsize=8, parse_math=False)
        style.title(axes, title, remark)
    return style.finish(options, grid, values_along="x")


def _broken_at_night(index: pd.Index, values: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """With a gap in the last axis where hours are closed, unless that would leave a row with no line to be seen by."""
    dates = as_dates(index)
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return dates, values
    gaps = dates[1:] - dates[:-1]
    if gaps.median().days:
        return dates, values
    is_long = np.r_[False, gaps > 3 * gaps.median(), True]
    breaks = np.flatnonzero(is_long[1:-1] & ~is_long[:-2] & ~is_long[2:]) + 1
    rows = np.insert(np.arange(len(dates)), breaks, breaks)
    return dates[rows], np.insert(values.astype(float), breaks, np.nan, axis=-1)
