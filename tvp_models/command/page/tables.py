"""What `templates/tables.html` shows of a table: its cells, and the meanings of its columns and parameters."""

import math
import numbers
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from tvp_models.command.page import meanings
from tvp_models.results.display import formatted


class Cell(NamedTuple):
    text: str
    is_text: bool  # whether its column is one of text
    exact: str  # empty unless it is a finite number


def is_textual(column: pd.Series) -> bool:
    return any(isinstance(value, str) for value in column)


def rows(frame: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], list[Cell]]]:
    """The labels and the cells of each."""
    shown = formatted(frame)
    is_text = [is_textual(column) for _, column in frame.items()]
    for key, texts, values in zip(shown.index, shown.to_numpy(), frame.to_numpy(object), strict=True):
        labels = key if isinstance(key, tuple) else (key,)
        yield labels, list(map(Cell, texts, is_text, map(_exact, values)))


def _exact(value: object) -> str:
    return f"{float(value):.9g}" if isinstance(value, numbers.Real) and math.isfinite(value) else ""


def explained(frame: pd.DataFrame, level: float) -> dict[str, dict[str, str]]:
    of_columns = {str(name): meanings.of_column(str(name), level) for name in frame}
    of_rows = {name: meanings.LEVELS[name] for name in frame.index.names if name in meanings.LEVELS}
    if frame.index.names[-1] == "parameter":
        variables = dict.fromkeys(name.partition("[")[0] for name in frame.index.get_level_values(-1))
        of_rows |= {name: meanings.of_parameter(name) for name in variables}
    else:
        of_rows |= {name: meanings.ROWS[name] for name in frame.index if name in meanings.ROWS}
    return {"Columns": of_columns, "Rows": of_rows}
