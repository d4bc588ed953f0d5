"""The result of TVC: many forecasts, side by side."""

from typing import NoReturn

import numpy as np
import pandas as pd

from tvp_models.errors import ConfigError
from tvp_models.models.signals.findings import candidates_findings
from tvp_models.models.signals.fit import SignalFit
from tvp_models.models.signals.table import continuation
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.scores import average_scores, normal_scores, period

_SHOWN = 10
SCORE_NOTE = "Lower is better for mse and crps, higher for log_score. Only forecasts out of sample count."
NO_SINGLE_FORECAST = (
    "TVC has a forecast for each candidate, and no single one. Use STSC to combine them, or end the table with the "
    "rows to forecast, leave their target empty, and read them in the fit's `forecasts`."
)


class TVCFit(SignalFit):
    """The fit of `TVC`: the one-step forecasts of every candidate.

    A candidate is one signal with one pair of discount factors, and is named `signal_λ_κ`. In the tables' columns the
    signal changes fastest, then κ, then λ.
    """

    @property
    def means(self) -> pd.DataFrame:
        """The mean of each forecast, with a row for each date and a column for each candidate.

        It is NaN until enough of the signal's rows are known to start, and wherever the signal is missing.
        """
        return self._table("mean")

    @property
    def variances(self) -> pd.DataFrame:
        """The variance of each forecast, in a frame like `means`."""
        return self._table("variance")

    @property
    def look_ahead(self) -> pd.DataFrame:
        """Flags the forecasts that are not out of sample, which only `standardize=False` makes."""
        return self._table("look_ahead")

    @property
    def forecasts(self) -> pd.DataFrame:
        """What `DSC` takes: `observed`, each candidate's `NAME_mean` and `NAME_variance`, and `look_ahead`."""
        observed, flags = self.data.iloc[:, 0].rename("observed"), self.look_ahead.any(axis=1).rename("look_ahead")
        return pd.concat(
            [observed, self.means.add_suffix("_mean"), self.variances.add_suffix("_variance"), flags], axis=1
        )

    def summary(self, start: object = None, end: object = None) -> pd.DataFrame:
        """The mean scores of each candidate's out-of-sample forecasts over a period.

        Args:
            start: the first date that counts; by default that of the first forecast that can be scored.
            end: the last date that counts; by default the last row's.

        Returns:
            A frame indexed by candidate, with the columns `rows` (the number of forecasts), `mse`, `crps` and
            `log_score`. Higher is better for the last, and lower for the other two scores.

        Raises:
            DataError: if `start` or `end` is not written like the data's dates, or no row lies between them.
        """
        counted = period(self.data.index, start, end)[:, None] & ~self.dataset["look_ahead"].to_numpy()
        scores = {name: np.where(counted, values, np.nan) for name, values in self.row_scores().items()}
        return average_scores(scores, self.dataset.indexes["candidate"])

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> NoReturn:
        """Not available, because each candidate has its own forecast.

        Combine them with `STSC`. Or end the table with the rows to forecast, leave their target empty, and read their
        forecasts in `forecasts`.

        Args:
            horizon: ignored.
            data: ignored.
            dates: ignored.
            seed: ignored.

        Raises:
            ConfigError: always.
        """
        raise ConfigError(NO_SINGLE_FORECAST)

    def lpds(self, rows: object) -> pd.DataFrame:
        """Each candidate's one-step log predictive density of each new row, given all rows before it.

        With a `horizon` above 1, it is given only the targets that were known that many rows before.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.

        Returns:
            A frame of log densities, with a row for each date and a column for each candidate.

        Raises:
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        ahead = self._ahead(continuation(self.data, rows))
        return pd.DataFrame(ahead.row_scores()["log_score"], ahead.data.index, self.dataset.indexes["candidate"])

    def row_scores(self) -> dict[str, np.ndarray]:
        mean, variance = (self.dataset[name].to_numpy() for name in ("mean", "variance"))
        return normal_scores(self.data.iloc[:, :1].to_numpy(), mean, variance)

    def best_candidates(self) -> pd.DataFrame:
        return self.summary().nsmallest(_SHOWN, "crps")

    def candidate_table(self, name: str) -> pd.DataFrame:
        columns = {part: self.dataset[part].sel(candidate=name) for part in ("mean", "variance", "look_ahead")}
        return pd.DataFrame({"observed": self.data.iloc[:, 0], **columns})

    def overview(self) -> list[Section]:
        sizes = self.dataset.sizes
        return [
            self._heading(f"{sizes['signal']} signals, {sizes['candidate']} candidates."),
            Section("The candidates with the lowest CRPS", self.best_candidates(), (SCORE_NOTE,)),
        ]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return candidates_findings(self, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "forecasts": self.forecasts}
