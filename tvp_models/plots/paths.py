"""Paths over time, as a median with bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tvp_models.errors import DataError
from tvp_models.plots import style
from tvp_models.plots.options import Options


class Panel(NamedTuple):
    draws: xr.DataArray  # (chain, draw, time)
    title: str
    terms: Sequence[object]  # the names that pick it
    remark: str = ""
    observed: pd.Series | None = None


def by_label(draws: xr.DataArray, prefix: str = "") -> list[Panel]:
    """One for each label of the dimension between draw and time."""
    dimension = draws.dims[2]
    return [
        Panel(draws.sel({dimension: label}), f"{prefix}{label}", [label, f"{prefix}{label}"])
        for label in draws.indexes[dimension]
    ]


def panels(contents: Sequence[Panel], options: Options, columns: int | None = None) -> Figure:
    contents = options.pick(contents, lambda panel: panel.terms)
    levels = options.levels_or()
    shown = [options.rows(panel.draws.indexes["time"]) for panel in contents]
    if options.has_dates and all(_is_blank(panel, rows) for panel, rows in zip(contents, shown, strict=True)):
        raise DataError(f"This plot has no value between start={options.start!r} and end={options.end!r}.")
    grid = layout(options, len(contents), columns)
    for axes, panel, rows in zip(grid, contents, shown, strict=True):
        draws = panel.draws.isel(time=rows) if options.has_dates else panel.draws
        time = style.time_axis(axes, draws.indexes["time"])
        style.bands(axes, time, style.band_quantiles(draws, levels), levels)
        if panel.observed is not None:
            size = 3 if len(time) < 1000 else 1
            axes.plot(time, panel.observed[rows], ".", color=style.INK, markersize=size, label="observed")
            axes.set_xmargin(0.005)
        low, high = axes.get_ylim()
        if low < 0 < high:
            style.zero_line(axes)
        style.title(axes, panel.title, panel.remark)
    return style.finish(options, grid)


def fitted(signal: xr.DataArray, observed: pd.Series, options: Options, what: str = "fitted values") -> Figure:
    return panels([Panel(signal, f"{observed.name}: {what}", [observed.name], observed=observed)], options)


def cumulative_errors(cumulative: pd.DataFrame, observed: pd.Series, title: str, options: Options) -> Figure:
    cumulative = options.within(cumulative)[options.pick(cumulative)]
    observed = options.within(observed)
    above, below = grid = style.grid(options, 2, 1, 2.2)
    time = style.time_axis(above, cumulative.index)
    for number, (name, values) in enumerate(cumulative.items()):
        above.plot(time, values, linewidth=1.3, label=style.text(name), **style.line(number))
    below.plot(style.time_axis(below, observed.index), observed, color=style.INK, linewidth=1)
    above.set_xlim(below.get_xlim())
    if not options.has_dates or above.get_ylim()[0] < 0 < above.get_ylim()[1]:
        style.zero_line(above)
    style.title(above, title)
    style.title(below, str(observed.name))
    return style.finish(options, grid, legend_columns=4)


def _is_blank(panel: Panel, rows: np.ndarray) -> bool:
    return panel.observed is None and bool(np.isnan(panel.draws.to_numpy()[0, 0, rows]).all())


def layout(options: Options, count: int, columns: int | None = None) -> list[Axes]:
    """The grid for so many panels over time."""
    return style.grid(options, count, columns or _columns_for(count), height_for(count))


def _columns_for(panels: int) -> int:
    if panels < 4:
        return 1
    return 2 if panels < 9 else 3


def height_for(panels: int) -> float:
    return 3.2 if panels == 1 else 2.2
