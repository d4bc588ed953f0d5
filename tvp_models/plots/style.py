"""The look that all figures share. Matplotlib's global settings are left alone.

A figure starts with `grid` and ends with `finish`. All else that may refuse an option comes first, so that an error
leaves no empty figure behind.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypedDict, cast

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator

from tvp_models.data.calendar import as_dates, label
from tvp_models.errors import ConfigError
from tvp_models.plots import fonts
from tvp_models.plots.options import Options

BLUE, INK, GREY = "#1f5a96", "#222222", "#777777"
# Okabe and Ito's, for colour-blind eyes.
CHAIN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
RED = CHAIN_COLOURS[5]
_WIDTH = 8.0

Places: TypeAlias = pd.Index | np.ndarray  # along an axis


class LineLook(TypedDict):
    color: str
    linestyle: str


class ShadeLook(TypedDict):
    alpha: float
    label: str
    linewidth: float


class Shade(NamedTuple):
    """An interval, at one place or at several."""

    lower: np.ndarray
    upper: np.ndarray
    look: ShadeLook


def grid(
    options: Options, count: int, columns: int, panel_height: float, heights: Sequence[float] | None = None
) -> list[Axes]:
    """The caller's axes, or those of a new figure, whose rows may have relative `heights`."""
    if options.ax is None:
        columns = min(count, columns)
        rows = math.ceil(count / columns)
        figure = plt.figure(figsize=(_WIDTH, rows * panel_height + 0.4), layout="constrained")
        places = figure.add_gridspec(rows, columns, height_ratios=heights)
        panels = [figure.add_subplot(places[number]) for number in range(count)]
    elif len(panels := list(options.ax)) != count:
        raise ConfigError(
            f"This plot has {count} panel{'s' * (count > 1)}, so ax needs {count} Axes, not {len(panels)}.",
            "Where the plot takes `terms`, that picks fewer panels." if count > len(panels) else "",
        )
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY)
        for axis in axes.xaxis, axes.yaxis:
            axis.get_offset_text().set_fontsize(8)
        axes.set_xmargin(0)
    return panels


def finish(options: Options, panels: Sequence[Axes], legend_columns: int = 8, values_along: str = "y") -> Figure:
    """Adds the common scale, one legend for all panels unless it is to have no columns, and the fonts."""
    figure = cast(Figure, panels[0].get_figure(root=True))  # the whole one, if the axes lie in a subfigure
    if options.common_scale:
        limits = np.array([getattr(axes, f"get_{values_along}lim")() for axes in panels])
        for axes in panels:
            axes.set(**{f"{values_along}lim": (limits.min(), limits.max())})
    legends = [legend for axes in panels if (legend := axes.get_legend())]
    entries = _legend_entries(panels) if legend_columns else {}
    handles, names = list(entries.values()), list(entries)
    if entries and options.ax is None:
        columns = min(len(entries), legend_columns)
        legend = figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
        legends.append(legend)
    elif entries:
        legends.append(inner_legend(panels[0], handles=handles, labels=names))
    for handle in (handle for legend in legends for handle in legend.get_lines()):
        handle.set_linewidth(max(handle.get_linewidth(), 1.2))  # a trace's would be too faint to tell its colour
    texts = [text for legend in legends for text in legend.get_texts()]
    for text in texts:
        text.set_parse_math(False)
    texts += [text for axes in panels for text in _texts_with_names(axes)]
    _keep_from_latex(texts)
    fonts.make_legible(texts)
    return figure


def _legend_entries(panels: Sequence[Axes]) -> dict[str, Artist]:
    """The first panel that uses a label gives its handle."""
    entries: dict[str, Artist] = {}
    for axes in panels:
        handles, names = axes.get_legend_handles_labels()
        for name, handle in dict(zip(names, handles, strict=True)).items():
            entries.setdefault(name, handle)
    return entries


def _texts_with_names(axes: Axes) -> list[Text]:
    texts = [child for child in axes.get_children() if isinstance(child, Text)]
    for axis in axes.xaxis, axes.yaxis:
        texts.append(axis.label)
        if isinstance(axis.get_major_locator(), FixedLocator):
            texts += axis.get_ticklabels()
    return texts


def _keep_from_latex(texts: Sequence[Text]) -> None:
    """Under `text.usetex`, a name's & or % would be markup. Only a formula that the caller put on the axes stays so."""
    for text in texts:
        is_formula = text.get_parse_math() and ("$" in text.get_text() or "\\" in text.get_text())
        if not is_formula:
            text.set_usetex(False)


def inner_legend(axes: Axes, **settings: object) -> Legend:
    """Inside the axes, so that it needs no room in the caller's layout."""
    return axes.legend(loc="best", fontsize=7, edgecolor="none", labelspacing=0.3, **settings)


def title(axes: Axes, text: str, remark: str = "") -> None:
    """A long title is wrapped and keeps its end, where names often differ. A remark that has no room is left out."""
    lines = textwrap.wrap(text, max(int(14 * inches(axes)), 20))
    lines = lines if len(lines) <= 3 else [lines[0], f"… {lines[-2]}", lines[-1]]
    # A column's name is text, even with dollar signs in it.
    axes.set_title("\n".join(lines), loc="left", fontsize=10, color=INK, parse_math=False)
    if remark and len(text) / 13 + len(remark) / 17 < 1.15 * inches(axes):
        axes.set_title(remark, loc="right", fontsize=8, color=GREY, parse_math=False)


def inches(axes: Axes) -> float:
    """Its width before the figure is laid out, which adds about a sixth."""
    return axes.bbox.width / axes.figure.dpi


def text(name: object) -> str:
    """As a label in a legend, which would leave out one that starts with an underscore."""
    return f" {name}" if str(name).startswith("_") else str(name)


def percent(level: float) -> str:
    return f"{level * 100:g}%"


def line(number: int) -> LineLook:
    turn, place = divmod(number, len(CHAIN_COLOURS))
    return {"color": CHAIN_COLOURS[place], "linestyle": ("-", "--", ":")[turn % 3]}


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6, linestyle="--")


def probabilities(levels: Sequence[float]) -> np.ndarray:
    """Of the median, and then of the lower and the upper end of each interval."""
    return np.array([0.5, *((1 + side * level) / 2 for level in levels for side in (-1, 1))])


def band_quantiles(draws: xr.DataArray | pd.DataFrame | np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """At the `probabilities`, over all axes but the last. They are those of the tables."""
    values = np.asarray(draws).reshape(-1, draws.shape[-1])
    return np.quantile(values, probabilities(levels), axis=0, method="nearest" if np.isinf(values).any() else "linear")


def shades(levels: Sequence[float], quantiles: np.ndarray) -> list[Shade]:
    """One for each level. They lie on top of each other."""
    alphas = np.linspace(0.28, 0.14, len(levels)) * 2 / len(levels) if len(levels) > 1 else [0.2] * len(levels)
    return [
        Shade(lower, upper, ShadeLook(alpha=alpha, label=percent(level), linewidth=0))
        for lower, upper, alpha, level in zip(quantiles[1::2], quantiles[2::2], alphas, levels, strict=True)
    ]


def bands(axes: Axes, places: Places, quantiles: np.ndarray, levels: Sequence[float], centre: str = "median") -> None:
    if len(places) == 1:  # a band would have no width
        whiskers(axes, places, quantiles, levels, centre=centre)
        return
    axes.plot(places, quantiles[0], color=BLUE, linewidth=1.4 if len(places) < 1000 else 0.6, label=centre)
    for lower, upper, look in shades(levels, quantiles):
        axes.fill_between(places, lower, upper, color=BLUE, **look)


def whiskers(
    axes: Axes,
    places: Places,
    quantiles: np.ndarray,
    levels: Sequence[float],
    across: bool = False,
    centre: str = "median",
) -> None:
    """The bands of separate quantities, upright or lying `across`."""
    lines = axes.hlines if across else axes.vlines
    points = (quantiles[0], places) if across else (places, quantiles[0])
    axes.plot(*points, "o", color=BLUE, markersize=3.5, label=centre)
    widths = np.linspace(1, 3.5, len(levels))[::-1]
    for (lower, upper, look), width in zip(shades(levels, quantiles), widths, strict=True):
        lines(places, lower, upper, color=BLUE, alpha=0.5, linewidth=width, label=look["label"])


def _are_a_few_quarters_or_years(time: pd.Index) -> bool:
    """Matplotlib would mark months between them."""
    if not isinstance(time, pd.DatetimeIndex) or len(dates := time.unique().sort_values()) < 2:
        return False
    return np.diff(dates).min() > pd.Timedelta(days=80) and dates[-1] - dates[0] < pd.Timedelta(days=4 * 365)


def time_axis(axes: Axes, index: pd.Index) -> pd.Index:
    """Returns the places of the rows on it."""
    time = as_dates(index)
    is_wide = inches(axes) > 3.2
    if len(time) == 1 or _are_a_few_quarters_or_years(time):
        shown = ~time.duplicated()
        step = math.ceil(shown.sum() / (8 if is_wide else 4))
        axes.set_xticks(time[shown][::step], [label(date) for date in index[shown][::step]])
    elif isinstance(time, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(tz=time.tz, minticks=3 if is_wide else 2, maxticks=8 if is_wide else 6)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=time.tz))
    elif time.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(6 if is_wide else 4, integer=True))
    return time
