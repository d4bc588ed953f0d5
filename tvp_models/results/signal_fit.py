"""What the fits of TVC, DSC and STSC have in common."""

import os
from typing import TYPE_CHECKING, Any, Protocol, Self

import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.panel import continuation, observed_rows
from tvp_models.results import display, storage
from tvp_models.results.display import Figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Resumable(Protocol):
    """What a fit needs of its model."""

    def _stored_config(self) -> dict[str, Any]: ...

    def _resume(self, posterior: xr.Dataset, rows: pd.DataFrame, first: int) -> xr.Dataset: ...


class SignalFit:
    """The one-step forecast of every row, and the state from which to go on.

    Attributes:
        model: the model that was fitted.
        data: the columns that it read, the target first.
    """

    def __init__(self, model: Resumable, data: pd.DataFrame, posterior: xr.Dataset) -> None:
        self.model, self.data, self._posterior = model, data, posterior

    def update(self, rows: Any) -> Self:
        """The fit on the longer series, as a refit would give it, at the cost of the new rows alone.

        They start after the last observed target, and replace any rows that were still waiting for theirs.
        """
        rows, known = continuation(self.data, rows), observed_rows(self.data)
        parts = [self._posterior.isel(time=slice(known)), self.model._resume(self._posterior, rows, known)]
        by_time = [name for name, values in self._posterior.items() if "time" in values.dims]
        joined = xr.concat([part[by_time] for part in parts], "time", join="exact")
        return type(self)(
            self.model, pd.concat([self.data.iloc[:known], rows]), joined.assign(parts[1].drop_dims("time"))
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure. `plot_kinds` lists the kinds that this fit has, the default first."""
        kind = self.plot_kinds[0] if kind is None else kind
        return self._figures()[checks.choice("The kind of plot for this model", kind, self.plot_kinds)][1]()

    @property
    def plot_kinds(self) -> list[str]:
        return list(self._figures())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `tvp.load` reads. It appears whole or not at all."""
        storage.save(storage.Stored(self.model._stored_config(), self.data, self._posterior), path, overwrite)

    def __repr__(self) -> str:
        return display.as_text(self._overview())

    def _repr_html_(self) -> str:
        return display.as_html(self._overview())

    def _ahead(self, rows: pd.DataFrame) -> Self:
        """A fit of the new rows alone."""
        return type(self)(self.model, rows, self.model._resume(self._posterior, rows, observed_rows(self.data)))

    def _table(self, name: str) -> pd.DataFrame:
        values = self._posterior[name]
        return pd.DataFrame(values.to_numpy(), self.data.index, values.indexes[values.dims[1]], copy=True)

    def _heading(self, *facts: str) -> display.Section:
        time = self.data.index
        size = f"{len(time)} rows, {label(time[0])} to {label(time[-1])}."
        return display.Section(repr(self.model), notes=(" ".join([size, *facts]),))

    def _overview(self) -> list[display.Section]:
        raise NotImplementedError

    def _tables(self) -> dict[str, pd.DataFrame]:
        """What a report writes as CSV files."""
        raise NotImplementedError

    def _figures(self) -> Figures:
        raise NotImplementedError
