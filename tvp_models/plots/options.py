"""What a caller may ask of any plot, and which of that each kind takes. Importing this does not load Matplotlib."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.timeline import date_like
from tvp_models.errors import ConfigError, DataError, listing, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Item = TypeVar("Item")
Table = TypeVar("Table", pd.DataFrame, pd.Series)

DATES = ("start", "end")
MOST_PANELS = 12  # unless more are asked for
_NAMES = ("terms", "levels", "ax", *DATES, "common_scale")
_USUAL_LEVELS = (0.68, 0.9)
_MOST_LISTED = 40


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the kind of plot."""

    terms: tuple[object, ...] | None = None
    levels: tuple[float, ...] | None = None  # the narrowest first
    ax: "tuple[Axes, ...] | None" = None
    start: object = None
    end: object = None
    common_scale: bool = False
    series: tuple[Hashable, ...] = ()  # of a model of several

    @classmethod
    def of(
        cls,
        terms: object = None,
        levels: object = None,
        ax: object = None,
        start: object = None,
        end: object = None,
        common_scale: object = False,
    ) -> "Options":
        """From the keywords of `plot`, which it checks."""
        names = None if terms is None else _several(terms)
        if names is not None and not names:
            raise ConfigError("terms must name at least one.")
        probabilities = None if levels is None else tuple(sorted({_level(level) for level in _several(levels)}))
        axes = None if ax is None else _axes(ax)
        return cls(names, probabilities, axes, start, end, checks.flag("common_scale", common_scale))

    def for_series(self, series: tuple[Hashable, ...]) -> "Options":
        return replace(self, series=series)

    @property
    def has_dates(self) -> bool:
        return self.start is not None or self.end is not None

    def levels_or(self, usual: tuple[float, ...] = _USUAL_LEVELS) -> tuple[float, ...]:
        return usual if self.levels is None else self.levels

    def only_level(self, kept: float, whose: str) -> float:
        """For a result that has no draws from which to take other intervals."""
        if self.levels not in (None, (kept,)):
            raise ConfigError(
                f"{whose} kept only its {kept * 100:g}% intervals, so levels can only be {kept:g}.",
                "For another, run it again with that `level`.",
            )
        return kept

    def pick(
        self,
        items: Iterable[Item],
        names: Callable[[Item], Iterable[object]] = lambda item: [item],
        most: int | None = None,
    ) -> list[Item]:
        """The items that `terms` names, in its order, or else the first `most`. Several items may share a name."""
        items = list(items)
        if self.terms is None:
            return items[:most]
        named = [[str(name) for name in names(item)] for item in items]
        places: dict[str, list[int]] = {}
        for rank in range(max(map(len, named), default=0)):  # so that a message lists each item's main name first
            for place, aliases in enumerate(named):
                if rank < len(aliases):
                    places.setdefault(aliases[rank], []).append(place)
        if unknown := [term for term in self.terms if str(term) not in places]:
            guess = suggestion(unknown[0], places)
            raise ConfigError(
                f"This plot has no term {unknown[0]!r}. Its terms are {listing(map(repr, places), _MOST_LISTED)}.",
                guess if guess.endswith("?") else "",
            )
        chosen = dict.fromkeys(place for term in self.terms for place in places[str(term)])
        return [items[place] for place in chosen]

    def series_among(self, names: Iterable[Item], most: int = MOST_PANELS) -> list[Item]:
        """Those that were asked for, or else the first `most`. `terms` may choose among all."""
        if self.series:
            return cast(list[Item], list(self.series))
        return list(names) if self.terms else list(names)[:most]

    def rows(self, index: pd.Index) -> np.ndarray:
        """Which lie from `start` to `end`, both included."""
        inside = np.ones(len(index), bool)
        if not self.has_dates:
            return inside
        known = index.sort_values()
        if self.start is not None:
            inside &= index >= date_like(self.start, known, "start")
        if self.end is not None:
            inside &= index <= date_like(self.end, known, "end", last=True)
        if not inside.any():
            raise DataError(
                f"Nothing lies between start={self.start!r} and end={self.end!r}. "
                f"This plot runs from {label(known[0])} to {label(known[-1])}."
            )
        return inside

    def within(self, table: Table) -> Table:
        """The `rows` of a frame or a series."""
        return table[self.rows(table.index)]


class Plot(NamedTuple):
    """One kind of plot of one result."""

    caption: str
    draw: Callable[[Options], "Figure"]
    refuses: tuple[str, ...] = ()  # the options that cannot apply
    keeps_levels: bool = False  # whether a report leaves them as they are


Plots = dict[str, Plot]


def draw(plots: Plots, kind: str | None, options: Options) -> "Figure":
    """By default the first kind."""
    kind = checks.choice("The kind of plot for this model", next(iter(plots)) if kind is None else kind, plots)
    plot = plots[kind]
    for name in plot.refuses:
        if (value := getattr(options, name)) is not None and value is not False:
            taken = listing(other for other in _NAMES if other not in plot.refuses)
            raise ConfigError(f"{name} does not apply to the plot {kind!r}, which takes {taken}.")
    return plot.draw(options)


def with_parts(name: object) -> list[str]:
    """`theta_sr[x]` also goes by `theta_sr` and by `x`."""
    variable, bracket, place = str(name).partition("[")
    return [str(name), variable.strip(), place.removesuffix("]")] if bracket else [str(name)]


def _several(value: object) -> tuple[object, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return (value,)
    return tuple(value)


def _level(value: object) -> float:
    if isinstance(value, numbers.Real) and 1 < float(value) < 100:
        raise ConfigError(f"levels are probabilities between 0 and 1. For {value}%, write {float(value) / 100:g}.")
    return checks.probability("Each of levels", value)


def _axes(ax: object) -> "tuple[Axes, ...]":
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return (ax,)
    parts = _several(ax.values() if isinstance(ax, Mapping) else ax)  # subplot_mosaic gives a mapping
    if parts and parts[0] is ax:
        raise ConfigError(
            f"ax must be a Matplotlib Axes or several of them, as plt.subplots gives, not {type(ax).__name__}."
        )
    given = [axes for part in parts for axes in _axes(part)]
    if len(set(given)) < len(given):
        raise ConfigError("ax holds the same Axes twice. Each panel needs its own.")
    return tuple(given)
