"""The look that all figures share. Matplotlib's global settings are left alone."""

import math
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.data.calendar import as_dates

BLUE, INK, GREY = "#1f5a96", "#222222", "#777777"
# Okabe and Ito's, for colour-blind eyes.
CHAIN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_WIDTH = 8.0
_PROBABILITIES = [0.05, 0.16, 0.5, 0.84, 0.95]


def grid(count: int, columns: int, panel_height: float) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(_WIDTH, rows * panel_height + 0.4), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY)
        axes.margins(x=0)
    return figure, panels


def title(axes: Axes, text: str, remark: str = "") -> None:
    # A column's name is text, even with dollar signs in it.
    axes.set_title(text, loc="left", fontsize=10, color=INK, parse_math=False)
    if remark:
        axes.set_title(remark, loc="right", fontsize=8, color=GREY, parse_math=False)


def text(name: object) -> str:
    """As a label in a legend, which would leave out one that starts with an underscore."""
    return f" {name}" if str(name).startswith("_") else str(name)


def line(number: int) -> dict[str, Any]:
    turn, place = divmod(number, len(CHAIN_COLOURS))
    return {"color": CHAIN_COLOURS[place], "linestyle": ("-", "--", ":")[turn % 3]}


def legend(figure: Figure, axes: Axes, columns: int = 8) -> None:
    handles, names = axes.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": min(len(names), columns)}
    for text in figure.legend(handles, names, frameon=False, fontsize=8, **place).get_texts():
        text.set_parse_math(False)


def band_quantiles(draws: Any) -> np.ndarray:
    """Over all axes but the last."""
    return np.quantile(np.asarray(draws).reshape(-1, draws.shape[-1]), _PROBABILITIES, axis=0, method="nearest")


def bands(axes: Axes, places: Any, quantiles: np.ndarray, named: bool = True) -> None:
    median, inner, outer = ("median", "68%", "90%") if named else (None, None, None)
    axes.plot(places, quantiles[2], color=BLUE, linewidth=1.4 if len(places) < 1000 else 0.6, label=median)
    axes.fill_between(places, quantiles[1], quantiles[3], color=BLUE, alpha=0.28, linewidth=0, label=inner)
    axes.fill_between(places, quantiles[0], quantiles[4], color=BLUE, alpha=0.14, linewidth=0, label=outer)


def whiskers(axes: Axes, places: np.ndarray, draws: np.ndarray, across: bool = False) -> None:
    """The bands of separate quantities, upright or lying `across`."""
    quantiles, lines = band_quantiles(draws), axes.hlines if across else axes.vlines
    points = (quantiles[2], places) if across else (places, quantiles[2])
    axes.plot(*points, "o", color=BLUE, markersize=3.5, label="median")
    lines(places, quantiles[1], quantiles[3], color=BLUE, alpha=0.5, linewidth=3.5, label="68%")
    lines(places, quantiles[0], quantiles[4], color=BLUE, alpha=0.5, linewidth=1, label="90%")


def time_axis(axes: Axes, index: pd.Index) -> pd.Index:
    """Returns the places of the rows on it."""
    time = as_dates(index)
    is_wide = axes.get_gridspec().ncols < 3  # type: ignore[union-attr]
    if isinstance(time, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(tz=time.tz, minticks=3 if is_wide else 2, maxticks=8 if is_wide else 5)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=time.tz))
    elif time.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(6 if is_wide else 4, integer=True))
    return time
