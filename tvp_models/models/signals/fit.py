"""What the fits of the closed-form models have in common."""

from typing import TYPE_CHECKING, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from tvp_models.data.calendar import label
from tvp_models.models.signals.table import calendar_of, continuation, future_rows
from tvp_models.plots.options import Plots
from tvp_models.results import display, storage
from tvp_models.results.fit import Fit
from tvp_models.results.scores import normal_score_table

if TYPE_CHECKING:
    from tvp_models.models.signals.base import SignalModel


class SignalFit(Fit):
    """The fit of a model in closed form: the one-step forecast of every row, and the state from which to go on.

    The target is the first column of `data`.
    """

    def __init__(self, model: "SignalModel", data: pd.DataFrame, results: xr.Dataset) -> None:
        self.model, self.data, self.dataset = model, data, results

    def update(self, rows: object, *, progress: bool = True, device: str | jax.Device | None = None) -> Self:
        """Continue the fit with further rows. This fit stays as it is.

        The result is that of fitting the longer series, at the cost of the new rows alone.

        Args:
            rows: a table of the rows after the last observed target. They replace any fitted rows that had no target
                yet.
            progress: accepted as by any fit, but an update is too short to show its progress.
            device: where to compute, as in the model's `fit`.

        Returns:
            A new fit of the same class.

        Raises:
            ConfigError: if `device` is not available.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        return self.model.continued(self, continuation(self.data, rows), device)

    def stored(self) -> storage.Stored:
        return storage.Stored(self.model.stored_config(), self.data, self.dataset)

    def plotters(self) -> Plots:
        from tvp_models.models.signals.figures import KINDS
        from tvp_models.results.figures import available

        return available(KINDS[type(self)], self)

    def score_forecast(self, future: pd.DataFrame, observed: pd.DataFrame, level: float) -> pd.DataFrame:
        table = self._forecasts_of(future_rows(self.data, len(future), future)).reset_index()
        table = table[table["time"].isin(observed.index) & table["mean"].notna()].assign(series=observed.columns[0])
        scores = normal_score_table(table["mean"], table["variance"], observed.iloc[:, 0][table["time"]], level)
        return table.drop(columns=["mean", "variance"]).assign(**scores)

    def _forecasts_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The means and variances of new rows that have no target."""
        return self._ahead(rows).dataset[["mean", "variance"]].to_dataframe()

    def _ahead(self, rows: pd.DataFrame) -> Self:
        """A fit of the new rows alone."""
        return self.model.continued(self, rows, only_new=True)

    def standard_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Of a one-step forecast with a mean of zero and a variance of one."""
        return ndtri(probabilities)

    def _table(self, name: str) -> pd.DataFrame:
        values = self.dataset[name]
        return pd.DataFrame(values.to_numpy(), self.data.index, values.indexes[values.dims[1]], copy=True)

    def _heading(self, *notes: str) -> display.Section:
        time = self.data.index
        size = f"{len(time)} rows, {label(time[0])} to {label(time[-1])}."
        closed = calendar_of(self.data).describe()
        return display.Section(repr(self.model), notes=(" ".join(filter(None, [size, closed, *notes])),))
