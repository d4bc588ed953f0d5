"""Fits of one series, compared by their one-step errors."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.data.design import FEWEST_ROWS
from tvp_models.data.spans import Spans
from tvp_models.errors import ConfigError, DataError
from tvp_models.models.signals.one_step_fit import OneStepFit
from tvp_models.plots.options import Options, Plot, draw
from tvp_models.results.series_fit import SeriesFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """The result of `compare`: the one-step errors of several fits of one series.

    Attributes:
        errors: the posterior mean of each model's one-step error, with a column for each model. It has the rows that
            all models can predict.
        cumulative: the running sums of the absolute values of those errors.
    """

    def __init__(self, errors: pd.DataFrame, observed: pd.Series) -> None:
        self.errors, self.cumulative, self._observed = errors, errors.abs().cumsum(), observed

    def summary(self, benchmark: str | None = None) -> pd.DataFrame:
        """The size of each model's one-step errors, the best model first.

        Args:
            benchmark: the name of one of the fits.

        Returns:
            A frame indexed by model, with the columns `cumulative_error` (the sum of the absolute errors), `mae` and
            `rmse`, in the units of y. A benchmark adds `mse_ratio`, each mean squared error over the benchmark's.

        Raises:
            ConfigError: if no fit has the name `benchmark`.
        """
        columns = {
            "cumulative_error": self.cumulative.iloc[-1],
            "mae": self.errors.abs().mean(),
            "rmse": (self.errors**2).mean() ** 0.5,
        }
        if benchmark is not None:
            columns["mse_ratio"] = (self.errors**2).mean() / self._squares_of(benchmark).mean()
        return pd.DataFrame(columns).sort_values("cumulative_error")

    def cssed(self, benchmark: str) -> pd.DataFrame:
        """The cumulative sum of squared error differences: the benchmark's squared error less each other model's.

        Args:
            benchmark: the name of one of the fits.

        Returns:
            A frame indexed by time, with a column for each other model. A column rises while that model beats the
            benchmark.

        Raises:
            ConfigError: if no fit has that name.
        """
        return (self.errors**2).rsub(self._squares_of(benchmark), axis=0).drop(columns=benchmark).cumsum()

    def plot(self, benchmark: str | None = None, **options: object) -> "Figure":
        """Draw each model's cumulative absolute error, above a second panel with the series.

        Args:
            benchmark: the name of one of the fits. The upper panel then shows the `cssed`.
            **options: `terms`, `ax`, `start` and `end`, as in `Fit.plot`. `terms` names models, and `ax` holds two
                `Axes`.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the benchmark or a term is unknown, `levels` or `common_scale` is given, or `ax` does not
                have two `Axes`.
            DataError: if `start` or `end` is not written like the data's dates, or nothing lies between them.
        """
        from tvp_models.plots.paths import cumulative_errors

        table, title = self.cumulative, "Cumulative absolute one-step error"
        if benchmark is not None:
            table, title = self.cssed(benchmark), f"Cumulative squared one-step error of {benchmark}, less each model's"
        drawing = functools.partial(cumulative_errors, table, self._observed, title)
        plots = {"comparison": Plot(title, drawing, refuses=("levels", "common_scale"))}
        return draw(plots, None, Options.of(**options))

    def _squares_of(self, benchmark: str) -> pd.Series:
        return self.errors[checks.choice("benchmark", benchmark, list(self.errors))] ** 2

    def __repr__(self) -> str:
        return f"One-step errors in {len(self.errors)} rows\n{self.summary().to_string(float_format='{:.5g}'.format)}"


def compare(
    fits: Mapping[str, SeriesFit | OneStepFit], *, cutpoint: object = None, start: object = None, end: object = None
) -> Comparison:
    """Compare fits of the same series by their one-step prediction errors.

    All errors are out of sample. Each sampled model is fitted again to the rows up to a cutpoint, and only the later
    rows count. `DSC`, `STSC` and `RollingAR` forecast each row from the earlier ones anyway. A row's regressors count
    as known, and rows in which some model's initial states are still unknown are left out for all models.

    Args:
        fits: the fits by name, such as `{"level": first, "trend": second}`. Models of several series and
            `AutoStructural` have no one-step errors, so compare those with `backtest`.
        cutpoint: the last date to fit. None means the row before `start`, or without a `start` the middle row. If no
            model is sampled, None lets all rows count.
        start: the first date that may count.
        end: the last date that may count.

    Returns:
        The `Comparison`.

    Raises:
        ConfigError: if `fits` is not a mapping of such fits, one of them is a model of counts, or their `horizon`
            differs.
        DataError: if the fits are not of the same y, a date is not valid, or no row is left that all models predict.
    """
    kinds = SeriesFit, OneStepFit
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, kinds) for fit in fits.values()):
        raise ConfigError(
            "compare takes fits of one series by name, as in compare({'level': first, 'trend': second}).",
            "A joint model or an AutoStructural has no one-step errors to compare: use backtest.",
        )
    common_horizon({name: fit.model for name, fit in fits.items()})
    observed = {name: fit.observed_y for name, fit in fits.items()}
    first = next(iter(fits))
    shared = observed[first].index
    for series in observed.values():
        shared = shared[shared.isin(series.index)]
    rows = {name: series.index.isin(shared) for name, series in observed.items()}
    y = observed[first][rows[first]]
    for name, series in observed.items():
        if not len(y) or rows[name].sum() != len(y) or not np.allclose(series[rows[name]], y, 1e-9, 0, equal_nan=True):
            raise DataError(f"{name!r} and {first!r} were not fitted to the same y on the same dates.")
    inside = _from_to(y.index, fits[first].model, start, end)
    if cutpoint is not None:
        fitted = Spans(y.index, fits[first].model).over_by(cutpoint, "The cutpoint")
        cutpoint = y.index[fitted][-1] if 0 < fitted.sum() < len(y) else cutpoint
    elif any(isinstance(fit, SeriesFit) for fit in fits.values()):
        before = np.flatnonzero(inside)[0]
        has_history = y.iloc[:before].count() >= FEWEST_ROWS
        cutpoint = y.index[before - 1 if has_history else np.flatnonzero(inside)[-1] // 2]
    errors = pd.DataFrame({name: fit.mean_errors(cutpoint)[rows[name]] for name, fit in fits.items()}, y.index)
    errors, y = errors[inside].dropna(), y[inside]
    if errors.empty:
        raise DataError("No row is left that every model predicts from earlier ones. Use a longer series.")
    return Comparison(errors.rename_axis(columns="model"), y)


def common_horizon(models: Mapping[str, object]) -> int:
    """How many rows pass before a target is known. A model that took it for fewer would learn from the future."""
    horizons: dict[str, int] = {name: getattr(model, "horizon", 1) for name, model in models.items()}
    soonest, latest = min(horizons, key=horizons.__getitem__), max(horizons, key=horizons.__getitem__)
    if horizons[soonest] < horizons[latest]:
        raise ConfigError(
            f"{latest!r} has horizon={horizons[latest]}, but {soonest!r} would use each target before so many rows "
            "have passed, and so before it is known.",
            f"Compare models with the same horizon, such as RollingAR(target, horizon={horizons[latest]}).",
        )
    return horizons[latest]


def _from_to(index: pd.Index, model: object, start: object, end: object) -> np.ndarray:
    spans, inside = Spans(index, model), np.ones(len(index), bool)
    if start is not None:
        inside &= spans.starting_with(start, "start")
    if end is not None:
        inside &= spans.ending_with(end, "end")
    if not inside.any():
        known = f"The rows run from {label(index[0])} to {label(index[-1])}."
        raise DataError(f"No row lies between start={start!r} and end={end!r}. {known}")
    return inside
