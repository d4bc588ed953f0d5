"""What every result can do: print itself, draw itself, and fill a report."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from tvp_models import checks
from tvp_models.results import display

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure. `plot_kinds` lists the kinds that this result has, the default first."""
        figures = self._figures()
        kind = next(iter(figures)) if kind is None else kind
        return figures[checks.choice("The kind of plot for this model", kind, figures)][1]()

    @property
    def plot_kinds(self) -> list[str]:
        return list(self._figures())

    def __repr__(self) -> str:
        return display.as_text(self._overview())

    def _repr_html_(self) -> str:
        return display.as_html(self._overview())

    def _overview(self) -> list[display.Section]:
        raise NotImplementedError

    def _tables(self) -> dict[str, pd.DataFrame]:
        """What a report writes as CSV files."""
        raise NotImplementedError

    def _figures(self) -> display.Figures:
        raise NotImplementedError

    def _description(self) -> dict[str, Any]:
        """The config of its model or models, with every default."""
        raise NotImplementedError
