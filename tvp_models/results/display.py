"""A fit at a glance, as text for a terminal and as HTML for notebooks and reports."""

import html
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from tvp_models.data.calendar import label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures = dict[str, tuple[str, Callable[[], "Figure"]]]
"""For each kind of plot, its caption and what draws it."""

_FORMATS = {
    "ess": "{:.0f}".format,
    "r_hat": "{:.3f}".format,
    "p_varying": "{:.2f}".format,
    "change": "{:+.1%}".format,
    "inclusion": "{:.3f}".format,
    **dict.fromkeys(("rows", "forecasts"), "{:.0f}".format),
    **dict.fromkeys(("coverage", "converged"), "{:.0%}".format),
    **dict.fromkeys(("p_rmse", "p_crps", "p_pinball", "p_log_score"), "{:.3f}".format),
}


class Section(NamedTuple):
    title: str
    table: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()


def as_text(sections: list[Section]) -> str:
    def lines(section: Section) -> list[str]:
        table = [] if section.table is None else [formatted(section.table).to_string()]
        return [section.title, *table, *(textwrap.fill(note, 100) for note in section.notes)]

    return "\n\n".join("\n".join(lines(section)) for section in sections)


def as_html(sections: list[Section]) -> str:
    def parts(section: Section) -> list[str]:
        table = [] if section.table is None else [formatted(section.table).to_html(border=0)]
        return [f"<h3>{html.escape(section.title)}</h3>", *table, *(f"<p>{html.escape(n)}</p>" for n in section.notes)]

    return "\n".join(part for section in sections for part in parts(section))


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """With text in every cell and label."""
    cells = {name: [_cell(name, value) for value in column] for name, column in table.items()}
    if not isinstance(table.index, pd.MultiIndex):
        return pd.DataFrame(cells, [label(value) for value in table.index])
    rows = [tuple(map(label, row)) for row in table.index]
    return pd.DataFrame(cells, pd.MultiIndex.from_tuples(rows, names=table.index.names))


def _cell(column: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if pd.isna(value):
        return "-"
    return _FORMATS.get(column, _number)(value)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value:.4g}"
