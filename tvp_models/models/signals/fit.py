"""What the fits of the closed-form models have in common."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from tvp_models.data.calendar import label
from tvp_models.models.signals.table import calendar_of, continuation, future_rows, observed_rows
from tvp_models.results import display, storage
from tvp_models.results.fit import Fit
from tvp_models.results.scores import normal_score_table


class SignalFit(Fit):
    """The fit of a model in closed form: the one-step forecast of every row, and the state from which to go on.

    The target is the first column of `data`.
    """

    def __init__(self, model: Any, data: pd.DataFrame, results: xr.Dataset) -> None:
        self.model, self.data, self._results = model, data, results

    def update(self, rows: Any, *, progress: bool = True, device: Any = None) -> Self:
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
        rows, known = continuation(self.data, rows), observed_rows(self.data)
        parts = [self._results.isel(time=slice(known)), self.model._resume(self._results, rows, known, device)]
        by_time = [name for name, values in self._results.items() if "time" in values.dims]
        joined = xr.concat([part[by_time] for part in parts], "time", join="exact")
        return type(self)(
            self.model, pd.concat([self.data.iloc[:known], rows]), joined.assign(parts[1].drop_dims("time"))
        )

    def stored(self) -> storage.Stored:
        return storage.Stored(self.model.stored_config(), self.data, self._results)

    def score_forecast(self, future: pd.DataFrame, observed: pd.DataFrame, level: float) -> pd.DataFrame:
        table = self._forecasts_of(future_rows(self.data, len(future), future)).reset_index()
        table = table[table["time"].isin(observed.index) & table["mean"].notna()].assign(series=observed.columns[0])
        scores = normal_score_table(table["mean"], table["variance"], observed.iloc[:, 0][table["time"]], level)
        return table.drop(columns=["mean", "variance"]).assign(**scores)

    def _forecasts_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The means and variances of new rows that have no target."""
        return self._ahead(rows)._results[["mean", "variance"]].to_dataframe()

    def _ahead(self, rows: pd.DataFrame) -> Self:
        """A fit of the new rows alone."""
        return type(self)(self.model, rows, self.model._resume(self._results, rows, observed_rows(self.data)))

    def _standard_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Of a one-step forecast with a mean of zero and a variance of one."""
        return ndtri(probabilities)

    def _table(self, name: str) -> pd.DataFrame:
        values = self._results[name]
        return pd.DataFrame(values.to_numpy(), self.data.index, values.indexes[values.dims[1]], copy=True)

    def _heading(self, *notes: str) -> display.Section:
        time = self.data.index
        size = f"{len(time)} rows, {label(time[0])} to {label(time[-1])}."
        closed = calendar_of(self.data).describe()
        return display.Section(repr(self.model), notes=(" ".join(filter(None, [size, closed, *notes])),))
