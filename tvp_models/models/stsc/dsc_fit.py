"""The results of DSC and STSC: one combined forecast for each row, and what went into it."""

from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import label, labels
from tvp_models.errors import ConfigError, DataError
from tvp_models.models.stsc.fit import SignalFit
from tvp_models.models.stsc.table import continuation, future_rows, observed_rows
from tvp_models.models.stsc.tvc_fit import SCORE_NOTE
from tvp_models.results.display import Figures, Section
from tvp_models.results.forecast import Forecast, normal_forecast
from tvp_models.results.scores import average_scores, normal_scores, period

_SHOWN = 10


class DSCFit(SignalFit):
    """The result of `DSC`."""

    @property
    def forecasts(self) -> pd.DataFrame:
        """For each row: `observed`, the forecast's `mean` and `variance`, and the `gamma` and `psi` that were chosen.

        `look_ahead` flags the rows in which a candidate's start had seen that row or a later one.
        """
        names = "mean", "variance", "gamma", "psi", "look_ahead"
        columns = {name: self._results[name].to_numpy() for name in names}
        return pd.DataFrame({"observed": self.data.iloc[:, 0], **columns})

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each signal (in DSC, each candidate) was in each row's pool."""
        return self._table("selected")

    def scores(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """The squared error, CRPS and log density of each honest forecast from `start` to `end`."""
        inside, scored = period(self.data.index, start, end), self._scored()
        if start is not None and (early := inside & self.forecasts["mean"].ffill().isna()).any():
            raise DataError(
                f"There is no forecast for {labels(self.data.index[early])}, in the burn-in. "
                "Choose a later start, or none to begin with the first honest forecast."
            )
        return self._scores()[inside & scored]

    def summary(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """The number of `rows` in `scores(start, end)` and their means: `mse`, `crps` and `log_score`."""
        if (scores := self.scores(start, end)).empty:
            raise DataError(
                "That period has no honest forecast to score: each row is in the burn-in, saw the future or has no "
                "target yet. Choose a later period, lower init, or leave out the signals that start last."
            )
        return self._average(scores)

    def forecast(
        self, horizon: int | None = None, data: Any = None, *, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        """The periods after the last observed target.

        Args:
            horizon: how many; by default as many as there are signals for.
            data: their signals, indexed by date. By default the last fitted rows, those without a target.
            dates: refused, since the signals' dates decide.
            seed: of the draws. The summary and the density are exact.
        """
        if dates is not None:
            raise ConfigError("The dates of this forecast are those of its signals. Pass them as `data`.")
        table = self._ahead(future_rows(self.data, horizon, data)).forecasts
        if len(empty := table.index[table["mean"].isna()]):
            raise DataError(f"No candidate has a forecast for {labels(empty)}. Give the signals for that date.")
        history = self.data.iloc[: observed_rows(self.data), 0]
        return normal_forecast(table["mean"], table["variance"], history, checks.seed(0 if seed is None else seed))

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
        """The one-step log predictive density of each of `rows`, given all before it. It is exact, whatever `seed`."""
        return self._ahead(continuation(self.data, rows))._scores()["log_score"].rename("lpds")

    def _average(self, scores: pd.DataFrame) -> pd.DataFrame:
        return average_scores({str(name): column.to_numpy() for name, column in scores.items()}, self.data.columns[:1])

    def _scores(self) -> pd.DataFrame:
        return pd.DataFrame(
            normal_scores(*self.forecasts[["observed", "mean", "variance"]].to_numpy().T), self.data.index
        )

    def _scored(self) -> pd.Series:
        table = self.forecasts
        return table["observed"].notna() & table["mean"].notna() & ~table["look_ahead"]

    def _overview(self) -> list[Section]:
        scored, selected, kind = self._scored(), self.selected, self._results["selected"].dims[1]
        heading = self._heading(f"{selected.shape[1]} {kind}s.")
        if not scored.any():
            return [heading, Section("No scores yet", notes=("Every forecast so far saw the future or awaits its y.",))]
        dates = self.data.index[scored]
        usage = selected[scored].mean().nlargest(_SHOWN).rename("share of rows").to_frame()
        return [
            heading,
            Section(f"Scores, {label(dates[0])} to {label(dates[-1])}", self.summary(), (SCORE_NOTE,)),
            Section(f"The {kind}s selected most often", usage),
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "summary": self._average(self.scores()),
            "forecasts": self.forecasts,
            "scores": self.scores(),
            "selected": self.selected,
        }

    def _figures(self) -> Figures:
        from tvp_models.models.stsc import figures

        title, table = f"{self.data.columns[0]}: one-step forecasts", self.forecasts
        return {
            "forecasts": ("One-step forecasts", lambda: figures.forecasts(table, title)),
            "tuning": ("The discount and size of the chosen pool", lambda: figures.tuning(table)),
            "selected": ("What the chosen pool held", lambda: figures.pool(self.selected)),
        }


class STSCFit(DSCFit):
    """The result of `STSC`, which also knows the discount factors of the candidates that it chose."""

    @property
    def lambda_shares(self) -> pd.DataFrame:
        """The share of each row's pool that has each λ."""
        return self._shares("lambda_count")

    @property
    def kappa_shares(self) -> pd.DataFrame:
        """The share of each row's pool that has each κ."""
        return self._shares("kappa_count")

    def _shares(self, name: str) -> pd.DataFrame:
        counts = self._table(name)
        return counts.div(counts.sum(axis=1), axis=0)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"lambda_shares": self.lambda_shares, "kappa_shares": self.kappa_shares}

    def _figures(self) -> Figures:
        from tvp_models.models.stsc import figures

        shares = {
            "λ: the discount of the coefficients": self.lambda_shares,
            "κ: the discount of the variance": self.kappa_shares,
        }
        return super()._figures() | {
            "discounts": ("Discount factors in the chosen pool", lambda: figures.shares(shares))
        }
