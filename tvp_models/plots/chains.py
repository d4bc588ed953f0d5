"""Traces and densities, from draws with the dimensions (chain, draw, parameter).

Their `intervals` have the axes (ends, parameter), with the ends in the order of `style.probabilities`.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from tvp_models.plots import style
from tvp_models.plots.options import Options

_BINS = 200


def traces(draws: xr.DataArray, options: Options = Options(), intervals: np.ndarray | None = None) -> Figure:
    grid = _grid(draws, options)
    for axes, values, shades in _each(grid, draws, options, intervals):
        for chain, trace in enumerate(values):
            colour = style.CHAIN_COLOURS[chain % len(style.CHAIN_COLOURS)]
            axes.plot(trace, color=colour, linewidth=0.4, alpha=0.7, label=f"chain {chain}")
        for lower, upper, look in shades:
            axes.axhspan(float(lower), float(upper), color=style.GREY, **look)
    return style.finish(options, grid)


def densities(
    draws: xr.DataArray, options: Options = Options(), intervals: np.ndarray | None = None, signed: bool = False
) -> Figure:
    """Draws that are `signed` at random are smoothed as their sizes would be, or their two modes would blur."""
    grid = _grid(draws, options)
    for axes, values, shades in _each(grid, draws, options, intervals):
        points, density = _smoothed_histogram(values.ravel(), signed)
        axes.plot(points, density, color=style.BLUE, linewidth=1.2)
        if options.levels is None:
            axes.fill_between(points, density, color=style.BLUE, alpha=0.2, linewidth=0)
        for lower, upper, look in shades:
            ends = np.clip([lower, upper, *[-lower, -upper] * signed], points[0], points[-1])
            places = np.sort(np.r_[points, ends])
            sizes = abs(places) if signed else places
            inside = (lower <= sizes) & (sizes <= upper)
            axes.fill_between(places, np.interp(places, points, density), where=inside, color=style.BLUE, **look)
        axes.set_yticks([])
        axes.set_ylim(bottom=0, auto=None)
        axes.spines["left"].set_visible(False)
    return style.finish(options, grid, values_along="x")


def _grid(draws: xr.DataArray, options: Options) -> list[Axes]:
    count = draws.sizes["parameter"]
    return style.grid(options, count, 2 if count == 4 else 3, 1.4 if count > 4 else 2.0)


def _each(
    grid: list[Axes], draws: xr.DataArray, options: Options, intervals: np.ndarray | None
) -> Iterator[tuple[Axes, np.ndarray, list[style.Shade]]]:
    for place, (axes, name) in enumerate(zip(grid, draws.indexes["parameter"], strict=True)):
        values = draws.to_numpy()[..., place]
        ends = np.empty(0) if intervals is None else intervals[:, place]
        # A heavy right tail would squeeze all the other draws into one line.
        has_heavy_tail = (values >= 0).all() and 0 < np.median(values) < values.max() / 100
        if has_heavy_tail and not name.startswith(("theta_sr", "sigma_state")) and not options.common_scale:
            name = f"log10 {name}"
            values, ends = (np.log10(np.maximum(part, np.finfo(float).tiny)) for part in (values, ends))
        style.title(axes, name)
        axes.locator_params(nbins=4)
        shades = style.shades(options.levels_or(()), ends)
        for shade in shades:
            shade.look["label"] += " HPD"
        yield axes, values, shades


def _smoothed_histogram(values: np.ndarray, signed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A kernel estimate that reflects at the ends, so that a pile at zero stays a pile."""
    low, high = np.quantile(values, [0.001, 0.999])
    lower_quartile, upper_quartile = np.quantile(abs(values) if signed else values, [0.25, 0.75])
    if not low < high:  # a term that is seldom included
        low, high = values.min(), values.max()
    # Measured from `low`, since a narrow range far from zero has too few floats for the edges.
    density, edges = np.histogram(values - low, _BINS, (0, high - low), density=True)
    bandwidth = (upper_quartile - lower_quartile) * len(values) ** -0.2 / (edges[1] - edges[0])
    return low + (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(density, max(bandwidth, 1), mode="reflect")
