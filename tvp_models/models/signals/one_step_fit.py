"""A fit with one forecast for each row, made from the rows before it, and the scores of those forecasts."""

from typing import ClassVar

import numpy as np
import pandas as pd

from tvp_models.data.calendar import label, labels
from tvp_models.data.timeline import date_like
from tvp_models.errors import DataError
from tvp_models.models.signals.fit import SignalFit
from tvp_models.models.signals.table import continuation
from tvp_models.models.signals.tvc_fit import SCORE_NOTE
from tvp_models.results.display import Section
from tvp_models.results.scores import average_scores, normal_scores, period


class OneStepFit(SignalFit):
    """A fit with one forecast for each row, made from the rows before it."""

    _first_rows: ClassVar[str]  # what those without a forecast are called

    @property
    def forecasts(self) -> pd.DataFrame:
        """For each row: the `observed` target, the forecast's `mean` and `variance`, and the flag `look_ahead`."""
        raise NotImplementedError

    def scores(self, start: object = None, end: object = None) -> pd.DataFrame:
        """The scores of each out-of-sample forecast.

        Rows that `forecasts` flags as `look_ahead`, and rows without a target, are left out.

        Args:
            start: the first date that counts; by default that of the first forecast that can be scored.
            end: the last date that counts; by default the last row's.

        Returns:
            A frame indexed by time, with the columns `squared_error` and `crps` (the continuous ranked probability
            score), where lower is better, and `log_score`, where higher is better.

        Raises:
            DataError: if `start` or `end` is not written like the data's dates, no row lies between them, or `start`
                lies before the first forecast.
        """
        inside, scored = period(self.data.index, start, end), self.is_scored()
        if start is not None and (early := inside & self.forecasts["mean"].ffill().isna()).any():
            raise DataError(
                f"There is no forecast for {labels(self.data.index[early])}, in {self._first_rows}. "
                "Choose a later start, or none to begin with the first honest forecast."
            )
        return self.row_scores()[inside & scored]

    def summary(self, start: object = None, end: object = None) -> pd.DataFrame:
        """The means of the `scores` over a period.

        Args:
            start: the first date that counts; by default that of the first forecast that can be scored.
            end: the last date that counts; by default the last row's.

        Returns:
            A frame with one row, and the columns `rows` (the number of forecasts), `mse`, `crps` and `log_score`.

        Raises:
            DataError: as in `scores`, or if the period has no forecast to score.
        """
        if (scores := self.scores(start, end)).empty:
            raise DataError(
                f"That period has no honest forecast to score: each row is in {self._first_rows}, saw the future or "
                "has no target yet. Choose a later period. Or lower any init, or leave out the signals that start last."
            )
        return self._average(scores)

    def lpds(self, rows: object, *, seed: int | None = None) -> pd.Series:
        """The exact one-step log predictive density of each new row, given all rows before it.

        With a `horizon` above 1, it is given only the targets that were known that many rows before.

        Args:
            rows: a table of the rows that follow the fitted ones, with the same columns.
            seed: not used, since nothing is simulated.

        Returns:
            A series of log densities, indexed by date. Higher is better, and it is NaN where y is missing.

        Raises:
            DataError: if the rows do not follow the fitted ones, lack a column, or hold values that the model cannot
                take.
        """
        return self._ahead(continuation(self.data, rows)).row_scores()["log_score"].rename("lpds")

    @property
    def observed_y(self) -> pd.Series:
        return self.data.iloc[:, 0]

    def mean_errors(self, cutpoint: object = None) -> np.ndarray:
        """Of the honest forecasts after the cutpoint. None of them has seen a later row, so nothing is fitted again."""
        errors, index = (self.observed_y - self.forecasts["mean"]).where(self.is_scored()), self.data.index
        is_early = cutpoint is not None and index <= date_like(cutpoint, index, "The cutpoint")
        return np.where(is_early, np.nan, errors)

    def _average(self, scores: pd.DataFrame) -> pd.DataFrame:
        return average_scores({str(name): column.to_numpy() for name, column in scores.items()}, self.data.columns[:1])

    def row_scores(self) -> pd.DataFrame:
        return pd.DataFrame(
            normal_scores(*self.forecasts[["observed", "mean", "variance"]].to_numpy().T), self.data.index
        )

    def is_scored(self) -> pd.Series:
        table = self.forecasts
        return table["observed"].notna() & table["mean"].notna() & ~table["look_ahead"]

    def _section_of_scores(self) -> Section:
        if not len(dates := self.data.index[self.is_scored()]):
            return Section("No scores yet", notes=("Every forecast so far saw the future or awaits its y.",))
        return Section(f"Scores, {label(dates[0])} to {label(dates[-1])}", self.summary(), (SCORE_NOTE,))

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self._average(self.scores()), "forecasts": self.forecasts, "scores": self.scores()}
