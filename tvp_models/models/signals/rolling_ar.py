"""The rolling autoregression: the benchmark that a forecast from many signals has to beat."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import tqdm

from tvp_models import checks
from tvp_models.discounting.least_squares import delayed_outlook, outlook
from tvp_models.discounting.passes import Outcome, Pass
from tvp_models.errors import DataError
from tvp_models.inference.lanes import Lanes
from tvp_models.models.signals.base import SignalModel
from tvp_models.models.signals.findings import rolling_findings
from tvp_models.models.signals.one_step_fit import OneStepFit
from tvp_models.models.signals.table import dates_ahead, observed_rows, refuse
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import ExactForecast, Forecast
from tvp_models.results.scores import score_table

_DRAWS = 4000
_FEWEST_DF = 3  # so that a forecast has a variance
_MOST_LAGS = 60
_MOST_CELLS = 2**18  # of the regressions that are solved at once


class _Window(NamedTuple):
    recent: np.ndarray  # NaN until there are enough rows


class RollingARFit(OneStepFit):
    """The fit of `RollingAR`: one forecast for each row, from the window before it."""

    _first_rows = "the first window"

    @property
    def forecasts(self) -> pd.DataFrame:
        """For each row: the `observed` target, and the forecast's `mean` and `variance`. `look_ahead` is never true."""
        columns = {name: self.dataset[name].to_numpy() for name in ("mean", "variance")}
        return pd.DataFrame({"observed": self.observed_y, **columns, "look_ahead": False})

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> Forecast:
        """Forecast the periods after the last observed target, by iterating the last window's autoregression.

        Args:
            horizon: the number of periods. By default it is the number of rows in `data`, or else of the fitted table's
                last rows without a target, or else one.
            data: a table indexed by the dates to forecast. Its columns are not needed.
            dates: the dates to forecast, in place of a horizon.
            seed: the seed of the draws. The summary and the density do not depend on it.

        Returns:
            An `ExactForecast` with Student's t distribution in each period. Its draws are whole paths.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid.
            DataError: if the dates do not follow the fitted ones, or the autoregression fits the last window exactly.
        """
        (index, wanted), seed = dates_ahead(self.data, horizon, data, dates), checks.seed(0 if seed is None else seed)
        with np.errstate(over="ignore", invalid="ignore"):
            ahead = delayed_outlook(np.atleast_2d(self.dataset["recent"].to_numpy()), self.model.lags, len(index))
            self.model.refuse_exact_fits(ahead.scale**2, index)
        paths = ahead.paths(np.random.default_rng(seed), _DRAWS)[None][..., wanted]
        labels = {"chain": [0], "draw": np.arange(_DRAWS), "time": index[wanted].rename("time")}
        law, history = scipy.stats.t(ahead.last.df, ahead.mean[wanted], ahead.scale[wanted]), self.observed_y.dropna()
        return ExactForecast(xr.DataArray(paths, labels, tuple(labels), name=history.name), law, history, seed, True)

    def score_forecast(self, future: pd.DataFrame, observed: pd.DataFrame, level: float) -> pd.DataFrame:
        return score_table(self.forecast(dates=future.index), observed, level)

    def row_scores(self) -> pd.DataFrame:
        table, df = self.forecasts, self.model.residual_df
        error, scale = table["observed"] - table["mean"], np.sqrt(table["variance"] * (df - 2) / df)
        z, law, beta = error / scale, scipy.stats.t(df), scipy.special.beta
        # The CRPS of Student's t (Jordan, Krüger and Lerch, 2019).
        spread = law.pdf(z) * (df + z**2) - np.sqrt(df) * beta(0.5, df - 0.5) / beta(0.5, df / 2) ** 2
        crps = scale * (z * (2 * law.cdf(z) - 1) + 2 * spread / (df - 1))
        return pd.DataFrame({"squared_error": error**2, "crps": crps, "log_score": law.logpdf(z) - np.log(scale)})

    def standard_quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        law = scipy.stats.t(self.model.residual_df)
        return law.ppf(probabilities) / law.std()

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return rolling_findings(self, forecast, level)

    def overview(self) -> list[Section]:
        return [self._heading(), self._section_of_scores()]


@dataclasses.dataclass(frozen=True)
class RollingAR(SignalModel[RollingARFit], public=True):
    """An autoregression that is fitted by least squares to a moving window, as a benchmark for other forecasts.

    Before each forecast, the regression is fitted again to the `window` rows before it.

        y_t = c + Σ_l φ_l y_{t-l} + N(0, σ²)

    A forecast has Student's t distribution, and allows for the errors of the estimates. The defaults are those of
    hdflex's example. `fit` returns a `RollingARFit`.

    Args:
        target: the column to forecast. No other is read.
        lags: the number of lags, at most 60. Zero gives the rolling mean.
        window: the number of rows in each regression. Their lags lie before them, so the first forecast is of the row
            after the first `window` + `lags`.
        horizon: how many rows pass before a target is known. The window for row t ends at row t − `horizon`, and its
            autoregression is iterated from there.

    Raises:
        ConfigError: if `lags` is not a whole number from 0 to 60, or the window has fewer than `lags` + 4 rows.

    References:
        - Lehmann, Adämmer and Schüssler, the R package hdflex: the benchmark of its example.
        - Jordan, Krüger and Lerch (2019), Evaluating probabilistic forecasts with scoringRules, *Journal of Statistical
          Software*: the CRPS of Student's t.
    """

    lags: int = 2
    window: int = 60

    _dims: ClassVar = {"recent": ("window_row",)}
    _fit_type = RollingARFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(partial(checks.whole, least=0, most=_MOST_LAGS), "lags")
        self._check(partial(checks.whole, least=self.lags + 1 + _FEWEST_DF), "window")

    @property
    def _state_types(self) -> tuple[type[NamedTuple], ...]:
        return (_Window,)

    @property
    def _first_rows(self) -> int:
        return self.window + self.lags

    @property
    def residual_df(self) -> int:
        return self.window - self.lags - 1

    def _columns(self, available: list[str]) -> list[str]:
        return []

    def _check_panel(self, panel: pd.DataFrame) -> None:
        if (known := observed_rows(panel)) < self.window + self.lags:
            raise DataError(
                f"A window of {self.window} rows and its {self.lags} lags need {self.window + self.lags} rows, but "
                f"{self.target!r} is observed in {known}. Lower window."
            )
        super()._check_panel(panel)

    def check_forecast(self, panel: pd.DataFrame, horizon: int | None, data: object, dates: object) -> None:
        dates_ahead(panel, horizon, data, dates)

    def refuse_exact_fits(self, variance: np.ndarray, index: pd.Index) -> None:
        refuse(
            pd.DataFrame({self.target: variance == 0}, index),
            "In the window before {dates}, {name} is constant or follows its lags exactly. Raise window.",
        )

    def _check_variances(self, variance: np.ndarray, index: pd.Index) -> None:
        super()._check_variances(variance, index)
        self.refuse_exact_fits(variance, index)

    def _start(self, panel: pd.DataFrame) -> tuple[_Window]:
        return (_Window(np.full(self._first_rows, np.nan)),)

    def _run(self, group: Sequence[Pass], lanes: Lanes, bar: tqdm | None) -> list[Outcome]:
        return [self._through_windows(each, bar) for each in group]

    def _through_windows(self, rest: Pass, bar: tqdm | None) -> Outcome:
        """No window depends on another's regression, so NumPy takes many at once, and nothing is compiled."""
        recent = rest.states[0].recent
        y = np.r_[recent[0], recent[1:, -1], rest.values[: rest.observed, 0]]
        windows = sliding_window_view(y, self._first_rows)  # row i is forecast from window i, or else from the last
        mean, scale = np.full((2, len(rest.values)), np.nan)
        size = max(_MOST_CELLS // ((self.window + self.horizon) * (self.lags + 1)), 1)
        for begin in range(np.isnan(y).sum(), rest.observed, size):
            rows = slice(begin, min(begin + size, rest.observed))
            ahead = outlook(windows[rows], self.lags, self.horizon)
            mean[rows], scale[rows] = ahead.mean[:, -1], ahead.scale[:, -1]
            if bar is not None:
                bar.update(len(ahead.mean))
        settled = windows[rest.observed :].copy()
        if waiting := len(rest.values) - rest.observed:
            mean[-waiting:], scale[-waiting:], *_ = delayed_outlook(settled, self.lags, waiting)
        variance = scale**2 * self.residual_df / (self.residual_df - 2)
        return Outcome((_Window(settled),), {"mean": mean, "variance": variance})
