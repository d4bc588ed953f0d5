"""Effects: coefficients, their inclusion, holidays, seasons side by side, and an effect among its placebos."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.plots import style
from tvp_models.plots.options import Options, with_parts

_ROW_HEIGHT = 0.19
_MOST_NAMED_PLACEBOS = 60
_LETTERS_AN_INCH = 15
_ROUND_STEPS = (1, 2, 3, 4, 6, 12, 24, 48, 96)  # between named seasons
_SIGNS = {"surely positive": 1.0, "of either sign": 0.5, "surely negative": 0.0}


class Group(NamedTuple):
    draws: pd.DataFrame  # a column for each row of its panel
    title: str
    terms: Sequence[object] = ()  # the names that pick all its rows


def intervals(groups: Sequence[Group], options: Options) -> Figure:
    """A panel for each group, with a row for each of its columns."""
    rows = [(place, name) for place, group in enumerate(groups) for name in group.draws]
    levels = options.levels_or()
    chosen: dict[int, list[Hashable]] = {}
    for place, name in options.pick(rows, lambda row: [*with_parts(row[1])[:2], *groups[row[0]].terms]):
        chosen.setdefault(place, []).append(name)
    heights = [len(names) + 4 for names in chosen.values()]
    grid = style.grid(options, len(chosen), 1, _ROW_HEIGHT * float(np.mean(heights)) + 0.2, heights)
    for axes, (place, names) in zip(grid, chosen.items(), strict=True):
        quantiles = style.band_quantiles(groups[place].draws[names], levels)
        style.whiskers(axes, np.arange(len(names)), quantiles, levels, across=True)
        axes.axvline(0, color=style.GREY, linewidth=0.6, linestyle="--")
        axes.set_xmargin(0.03)
        _name_rows(axes, names)
        style.title(axes, groups[place].title)
    return style.finish(options, grid, values_along="x")


def inclusion(probability: pd.Series, positive: pd.Series, options: Options) -> Figure:
    """Each bar has the colour of the probability that the coefficient is `positive`, if it is included."""
    (axes,) = grid = style.grid(options, 1, 1, _ROW_HEIGHT * (len(probability) + 5))
    colours = colormaps["coolwarm_r"]
    axes.barh(np.arange(len(probability)), probability, color=colours(positive.fillna(0.5).to_numpy()))
    for name, share in _SIGNS.items():
        axes.plot([], [], "s", color=colours(share), label=name)
    axes.set_xlim(0, 1)
    _name_rows(axes, probability.index)
    style.title(axes, "Probability of inclusion")
    return style.finish(options, grid, values_along="x")


def sizes(probability: pd.Series, options: Options) -> Figure:
    (axes,) = grid = style.grid(options, 1, 1, 2.6)
    axes.bar(probability.index, probability, color=style.BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xmargin(0.05)
    style.title(axes, "Probability of each number of included terms")
    return style.finish(options, grid)


def predictors(observed: pd.Series, x: pd.DataFrame, options: Options) -> Figure:
    rows = options.rows(observed.index)

    def standard(line: pd.Series) -> pd.Series:
        return (line[rows] - line.mean()) / (line.std() or 1)

    (axes,) = grid = style.grid(options, 1, 1, 3.4)
    time = style.time_axis(axes, observed.index[rows])
    axes.plot(time, standard(observed), color=style.INK, linewidth=1.3, label=style.text(observed.name), zorder=3)
    for number, (name, values) in enumerate(x.items()):
        axes.plot(time, standard(values), linewidth=0.8, label=style.text(name), **style.line(number))
    which = "Predictors" if options.terms else "The likeliest predictors"
    style.title(axes, f"{which}, standardised", "probability of inclusion in brackets")
    return style.finish(options, grid, legend_columns=3)


def seasons(cycles: Mapping[str, Mapping[str, np.ndarray]], options: Options) -> Figure:
    """For each cycle and each of its seasons, the draws of its effect with the axes (draws, turns)."""
    levels = options.levels_or()
    grid = style.grid(options, len(cycles), 1, 2.8)
    for axes, (name, cycle) in zip(grid, cycles.items(), strict=True):
        places, quantiles = [], []
        for number, draws in enumerate(cycle.values(), 1):
            draws = draws.repeat(2, axis=1) if draws.shape[1] == 1 else draws
            if draws.size:  # all seasons make one line, which a gap after each breaks
                places += [number + np.linspace(-0.4, 0.4, draws.shape[1]), np.array([number + 0.4])]
                quantiles += [style.band_quantiles(draws, levels), np.full((1 + 2 * len(levels), 1), np.nan)]
        style.bands(axes, np.concatenate(places), np.concatenate(quantiles, axis=1), levels)
        _name_seasons(axes, list(cycle))
        style.zero_line(axes)
        style.title(axes, name, "within each season, time runs from left to right")
    return style.finish(options, grid)


def placebos(paths: pd.DataFrame, treated: object, level: float, options: Options) -> Figure:
    """`paths` has each series' standardized cumulative effect, the largest in the end first."""
    level = options.only_level(level, "Each placebo")
    paths = paths.loc[:, paths.columns.isin([treated, *options.pick(paths)])]
    ends = paths.iloc[-1].abs()
    paths = options.within(paths)
    is_real = paths.columns == treated
    above, below = grid = style.grid(options, 2, 1, 3.0)
    time = style.time_axis(above, paths.index)
    marker = "o" if len(paths) == 1 else ""
    for name in paths.columns[~is_real]:
        above.plot(time, paths[name], marker=marker, color=style.GREY, lw=0.7, alpha=0.6, label="controls")
    above.plot(time, paths[treated], marker=marker, color=style.BLUE, linewidth=2.2, label=style.text(treated))
    style.zero_line(above)
    style.title(above, "Cumulative effect, with each series as the treated one", "in sds of its total")
    places = np.arange(1, len(ends) + 1)
    heights = ends.clip(upper=1.2 * ends[np.isfinite(ends)].max())
    below.bar(places, heights, color=np.where(is_real, style.BLUE, style.GREY).tolist())
    bound = f"end of the {style.percent(level)} interval"
    below.axhline(scipy.stats.norm.ppf((1 + level) / 2), color=style.INK, linewidth=0.9, linestyle=":", label=bound)
    if len(ends) <= _MOST_NAMED_PLACEBOS:
        below.set_xticks(places, ends.index, rotation=90 if len(ends) > 6 else 0, parse_math=False)
    below.set_xmargin(0.01)
    style.title(below, "Size of the standardized total effect, by rank")
    return style.finish(options, grid)


def _name_rows(axes: Axes, names: Sequence[Hashable] | pd.Index) -> None:
    axes.set_yticks(np.arange(len(names)), list(map(str, names)), parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _name_seasons(axes: Axes, names: list[str]) -> None:
    """As many as there is room for, a round number of seasons apart."""
    room = max(_LETTERS_AN_INCH * style.inches(axes) // (max(map(len, names)) + 2), 1)
    least = math.ceil(len(names) / room)
    step = next((step for step in _ROUND_STEPS if least <= step <= 2 * least and len(names) % step == 0), least)
    axes.set_xticks(np.arange(1, len(names) + 1, step), names[::step])
    axes.set_xlim(0.5, len(names) + 0.5)
