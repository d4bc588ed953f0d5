"""A combination over time: its forecasts, its tuning, and what it chose."""

from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtri

from tvp_models.plots import style

_MOST_NAMED, _MOST_SHOWN = 40, 5000


def forecasts(table: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = style.grid(1, 1, 3.2)
    table = table[table["mean"].ffill().notna()]
    time, mean, sd = style.time_axis(axes, table.index), table["mean"], np.sqrt(table["variance"])
    axes.plot(time, mean, color=style.BLUE, linewidth=1.2, label="mean")
    for level, alpha in (0.68, 0.28), (0.9, 0.14):
        reach = ndtri((1 + level) / 2) * sd
        axes.fill_between(time, mean - reach, mean + reach, color=style.BLUE, alpha=alpha, lw=0, label=f"{level:.0%}")
    axes.plot(time, table["observed"], ".", color=style.INK, markersize=3, label="observed")
    if (flagged := table["look_ahead"]).any():
        look: dict[str, Any] = {"color": style.GREY, "alpha": 0.2, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(time, 0, flagged.astype(float), step="mid", label="saw the future", **look)
    style.title(axes, title)
    style.legend(figure, axes)
    return figure


def tuning(table: pd.DataFrame) -> Figure:
    figure, panels = style.grid(2, 1, 2.0)
    titles = {"gamma": "γ: the discount of the candidates' past scores", "psi": "ψ: the size of the pool"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        chosen = table[name].dropna()
        axes.plot(style.time_axis(axes, chosen.index), chosen, ".", color=style.BLUE, markersize=4, clip_on=False)
        style.title(axes, title)
    if table["psi"].max() > 20 * table["psi"].min():
        panels[1].set_yscale("log")
        panels[1].yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    else:
        panels[1].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def pool(selected: pd.DataFrame) -> Figure:
    """A row for each column that was ever selected, the most used on top."""
    selected = selected[selected.any(axis=1).cummax()]
    uses = selected.sum()
    shown = uses[uses > 0].nlargest(_MOST_SHOWN).index
    figure, (axes,) = style.grid(1, 1, min(0.8 + 0.16 * len(shown), 5.6))
    time = style.time_axis(axes, selected.index)
    ticks = mdates.date2num(time) if isinstance(time, pd.DatetimeIndex) else time.to_numpy()
    half_step = (np.ptp(ticks) / (len(ticks) - 1) if len(ticks) > 1 else 1) / 2
    extent = ticks[0] - half_step, ticks[-1] + half_step, len(shown) + 0.5, 0.5
    ink = LinearSegmentedColormap.from_list("selected", ["white", style.BLUE])
    axes.imshow(selected[shown].to_numpy().T, ink, aspect="auto", extent=extent, vmin=0, vmax=1)
    if len(shown) <= _MOST_NAMED:
        axes.set_yticks(np.arange(1, len(shown) + 1), shown, parse_math=False)
    else:
        axes.set_ylabel("rank by use", fontsize=8)
    style.title(axes, "In the chosen pool", f"{len(shown)} of {len(uses)}, the most used on top")
    return figure


def shares(tables: dict[str, pd.DataFrame]) -> Figure:
    figure, panels = style.grid(len(tables), 1, 2.0)
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        table = table.dropna().sort_index(axis=1)
        colours = colormaps["Blues"](np.linspace(0.25, 0.9, table.shape[1]))
        names = [f"{value:g}" for value in table.columns]
        axes.stackplot(
            style.time_axis(axes, table.index), table.T, labels=names, colors=colours, step="mid", linewidth=0
        )
        axes.set_ylim(0, 1)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8, reverse=True)
        style.title(axes, title, "share of the pool")
    return figure
