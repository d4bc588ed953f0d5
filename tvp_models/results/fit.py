"""What the fit of any model can do."""

import os
from typing import Any, Self

import pandas as pd

from tvp_models.errors import ConfigError
from tvp_models.results import storage
from tvp_models.results.forecast import Forecast
from tvp_models.results.result import Result


class Fit(Result):
    """A model fitted to a table. Each model has its own subclass, with the results that belong to it.

    Attributes:
        model: the model that was fitted.
        data: the columns that it read.
    """

    model: Any
    data: pd.DataFrame

    @property
    def seed(self) -> int | None:
        """That of the draws; None if nothing was sampled."""
        return None

    @property
    def converged(self) -> bool:
        """Whether R-hat, ESS and divergences give no cause for a warning."""
        return True

    def diagnostics(self) -> pd.DataFrame:
        """Bulk ESS and R-hat of all that was sampled."""
        return pd.DataFrame(columns=["ess", "r_hat"], dtype=float)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The main results, as a table. The signal models give scores, and take a period in place of the `level`."""
        raise NotImplementedError

    def forecast(
        self, horizon: int | None = None, data: Any = None, *, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        """The periods after the last row."""
        raise NotImplementedError

    def lpds(self, rows: Any) -> pd.Series | pd.DataFrame:
        """The one-step log predictive density of each of the `rows` that follow the fitted ones."""
        raise NotImplementedError

    def update(self, rows: Any, *arguments: Any, **settings: Any) -> Self:
        """A new fit on the longer series."""
        raise NotImplementedError

    def to_arviz(self) -> Any:
        """The draws, in the form that the installed ArviZ takes."""
        raise ConfigError(f"{type(self.model).__name__} samples nothing, so it has no draws for ArviZ.")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `tvp.load` reads. It appears whole or not at all."""
        storage.save(self._stored(), path, overwrite)

    def _stored(self) -> storage.Stored:
        raise NotImplementedError

    def _health(self) -> dict[str, Any]:
        """In plain numbers, for the record of a batch or a backtest."""
        return {"rows": len(self.data), "converged": self.converged}

    def _with_fewer_paths(self, path_draws: int) -> Self:
        return self

    def _description(self) -> dict[str, Any]:
        return {"model": self.model._stored_config()}
