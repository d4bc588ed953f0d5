"""The look that all figures share. Matplotlib's global settings are left alone."""

import math

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, INK, GREY = "#1f5a96", "#222222", "#777777"
# Okabe and Ito's, for colour-blind eyes.
CHAIN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_WIDTH = 8.0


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


def legend(figure: Figure, axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=min(len(names), 8), frameon=False, fontsize=8)
