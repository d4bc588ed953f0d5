"""Fits of one series, compared by their one-step errors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvp_models.errors import ConfigError, DataError
from tvp_models.results.series_fit import SeriesFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Attributes:
    errors: each model's mean one-step error, in the rows that all can predict.
    cumulative: the running sums of their absolute values.
    """

    def __init__(self, errors: pd.DataFrame, observed: pd.Series) -> None:
        self.errors, self.cumulative, self._observed = errors, errors.abs().cumsum(), observed

    def summary(self) -> pd.DataFrame:
        """The best model first."""
        columns = {
            "cumulative_error": self.cumulative.iloc[-1],
            "mae": self.errors.abs().mean(),
            "rmse": (self.errors**2).mean() ** 0.5,
        }
        return pd.DataFrame(columns).sort_values("cumulative_error")

    def plot(self) -> "Figure":
        from tvp_models.plots.paths import cumulative_errors

        return cumulative_errors(self.cumulative, self._observed)

    def __repr__(self) -> str:
        return f"One-step errors in {len(self.errors)} rows\n{self.summary().to_string(float_format='{:.5g}'.format)}"


def compare(fits: Mapping[str, SeriesFit], *, cutpoint: Any = None) -> Comparison:
    """Compare fits of the same y, given by name. Rows that only learn a model's first states are left out for all.

    Without a `cutpoint`, the parameters have seen every row, which flatters a flexible model. With one, each model is
    fitted again on the rows up to that date, and only the later rows count.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, SeriesFit) for fit in fits.values()):
        raise ConfigError("compare takes fits of one series by name, as in compare({'level': first, 'trend': second}).")
    observed = {name: fit._observed for name, fit in fits.items()}
    first = next(iter(fits))
    shared = observed[first].index
    for series in observed.values():
        shared = shared[shared.isin(series.index)]
    rows = {name: series.index.isin(shared) for name, series in observed.items()}
    y = observed[first][rows[first]]
    for name, series in observed.items():
        if not len(y) or rows[name].sum() != len(y) or not np.allclose(series[rows[name]], y, 1e-9, 0, equal_nan=True):
            raise DataError(f"{name!r} and {first!r} were not fitted to the same y on the same dates.")
    errors = pd.DataFrame(
        {name: fit._mean_errors(cutpoint)[rows[name]] for name, fit in fits.items()}, y.index
    ).dropna()
    if errors.empty:
        raise DataError("No row is left that every model predicts from earlier ones. Use a longer series.")
    return Comparison(errors.rename_axis(columns="model"), y)
