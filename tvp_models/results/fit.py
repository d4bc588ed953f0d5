"""What the fit of any model can do."""

import os
from typing import Any, NamedTuple, Self

import pandas as pd

from tvp_models.errors import ConfigError
from tvp_models.results import storage
from tvp_models.results.forecast import Forecast
from tvp_models.results.result import Result


class Estimate(NamedTuple):
    """A number that was estimated by simulation.

    Attributes:
        value: the estimate.
        error: its Monte Carlo standard error.
    """

    value: float
    error: float


class Fit(Result):
    """A model fitted to a table.

    Each model has its own subclass, with the results that belong to it. Print a fit for an overview.

    Attributes:
        model: the model that was fitted.
        data: the columns of the table that the model read.
    """

    model: Any
    data: pd.DataFrame

    @property
    def seed(self) -> int | None:
        """The seed of the draws, or None if nothing was sampled."""
        return None

    @property
    def converged(self) -> bool:
        """Whether the fit gave no warning about convergence. It is always true for a model that samples nothing."""
        return True

    def diagnostics(self) -> pd.DataFrame:
        """The convergence diagnostics of everything that was sampled.

        Returns:
            A frame with the columns `ess` (the bulk effective sample size) and `r_hat`. It has no rows for a model that
            samples nothing.
        """
        return pd.DataFrame(columns=["ess", "r_hat"], dtype=float)

    def log_marginal_likelihood(self) -> Estimate:
        """The log marginal likelihood, log p(y), where the sampler gives it.

        Returns:
            A named pair of the `value` and its Monte Carlo standard `error`.

        Raises:
            ConfigError: if the fit has none. Only the block Metropolis kernel gives one, for structural models with
                normal errors and few unknowns.
        """
        raise ConfigError(
            f"This fit of {type(self.model).__name__} has no log_marginal_likelihood. Only the block Metropolis kernel "
            "gives one, for structural models with normal errors and few unknowns. Compare models by tvp.backtest."
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The main results, as a table.

        The signal models give their scores, and take a `start` and an `end` in place of the `level`.

        Args:
            level: the probability of the highest posterior density (HPD) intervals.

        Returns:
            For a sampled model, a frame with a row for each parameter.
        """
        raise NotImplementedError

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> Forecast:
        """Forecast the periods after the last row.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors in those periods, indexed by date.
            dates: the dates to forecast, in place of a horizon.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            The `Forecast`, with simulated paths and the predictive density of each period.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid.
            DataError: if the dates do not follow the fitted ones, or `data` lacks a regressor that is needed.
        """
        raise NotImplementedError

    def lpds(self, rows: object) -> pd.Series | pd.DataFrame:
        """The one-step log predictive density of each new row, given all rows before it.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.

        Returns:
            A series of log densities, indexed by date. Higher is better, and it is NaN where y is missing. `TVC` gives
            a frame with a column for each candidate.

        Raises:
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        raise NotImplementedError

    def update(self, rows: object, *arguments: Any, **settings: Any) -> Self:
        """Fit the model again, to the series with further rows. This fit stays as it is.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            *arguments: not used by the library's own models.
            **settings: the keywords of the model's `fit`.

        Returns:
            A new fit of the same class.

        Raises:
            ConfigError: if a setting is not valid.
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        raise NotImplementedError

    def to_arviz(self) -> Any:
        """The draws, in the form that the installed ArviZ takes.

        Returns:
            An `InferenceData` for ArviZ 0.x, or a `DataTree` for 1.x.

        Raises:
            ConfigError: if the model samples nothing.
        """
        raise ConfigError(f"{type(self.model).__name__} samples nothing, so it has no draws for ArviZ.")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to a netCDF file that `tvp.load` reads.

        The file appears whole or not at all.

        Args:
            path: the file, such as `"fit.nc"`. Missing folders are made.
            overwrite: replace a file of that name.

        Raises:
            StorageError: if the file exists and `overwrite` is false, or it cannot be written.
        """
        storage.save(self.stored(), path, overwrite)

    def stored(self) -> storage.Stored:
        raise NotImplementedError

    def health(self) -> dict[str, Any]:
        """In plain numbers, for the record of a batch or a backtest."""
        return {"rows": len(self.data), "converged": self.converged}

    def report_config(self) -> dict[str, Any]:
        return {"model": self.model.stored_config()}
