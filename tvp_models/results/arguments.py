"""The types of what users pass to the methods of results."""

import datetime as dt
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Date: TypeAlias = str | float | dt.date | np.datetime64 | pd.Period
"""A date, or the number of an undated row."""

Name = TypeVar("Name", bound=Hashable)  # of a series
Names: TypeAlias = Hashable | Iterable[Hashable]
Levels: TypeAlias = float | Iterable[float]
Panels: TypeAlias = "Axes | Iterable[Axes]"


class PlotOptions(TypedDict, total=False):
    terms: Names | None
    levels: Levels | None
    ax: "Panels | None"
    start: Date | None
    end: Date | None
    common_scale: bool


def several(given: object) -> tuple[Hashable, ...]:
    """From one name or date, or a list of them."""
    if np.iterable(given) and not isinstance(given, str):
        return tuple(given)
    return (given,)
