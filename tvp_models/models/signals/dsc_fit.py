"""The results of DSC and STSC: one combined forecast for each row, and what went into it."""

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr

from tvp_models import checks
from tvp_models.data.calendar import labels
from tvp_models.discounting import later_rows
from tvp_models.errors import ConfigError, DataError
from tvp_models.models.signals.findings import combination_findings
from tvp_models.models.signals.one_step_fit import OneStepFit
from tvp_models.models.signals.table import future_rows, observed_rows
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import ExactForecast, Forecast
from tvp_models.results.predictive import Details

_SHOWN = 10
_DRAWS = 4000
_NO_COMPONENTS = "A pool of forecasts has no components. fit.selected says what was in the pool."


class DSCFit(OneStepFit):
    """The fit of `DSC`: one combined forecast for each row, and the candidates that went into it."""

    _first_rows = "the burn-in"

    @property
    def forecasts(self) -> pd.DataFrame:
        """For each row: the `observed` target, the forecast's `mean` and `variance`, and the chosen `gamma` and `psi`.

        The column `look_ahead` flags the forecasts that are not out of sample, because a candidate's starting values
        were estimated from targets that were not yet known. In `STSC` that happens only with `standardize=False`.
        """
        names = "mean", "variance", "gamma", "psi", "look_ahead"
        columns = {name: self.dataset[name].to_numpy() for name in names}
        known = observed_rows(self.data)
        columns["variance"] = np.r_[columns["variance"][:known], self._widened(columns["variance"][known:])]
        return pd.DataFrame({"observed": self.data.iloc[:, 0], **columns})

    @property
    def selected(self) -> pd.DataFrame:
        """A frame of flags: whether each signal (in `DSC`, each candidate) was in each row's pool."""
        return self._table("selected")

    def forecast(
        self, horizon: int | None = None, data: object = None, *, dates: object = None, seed: int | None = None
    ) -> Forecast:
        """Forecast the periods after the last observed target, from their signals.

        Args:
            horizon: the number of periods; by default as many as there are signals for.
            data: the signals of those periods, indexed by date. By default they are the last rows of the fitted table,
                which have no target.
            dates: not allowed, since the signals' dates decide.
            seed: the seed of the draws. The summary and the density do not depend on it.

        Returns:
            An `ExactForecast` with a normal distribution in each period. Its draws are whole paths, whose errors are
            correlated like those of the same forecast at earlier dates.

        Raises:
            ConfigError: if `dates` is given, or `horizon` or `seed` is not valid.
            DataError: if the signals of those periods are missing, or their dates do not follow the fitted ones.
        """
        if dates is not None:
            raise ConfigError("The dates of this forecast are those of its signals. Pass them as `data`.")
        table = self._forecasts_of(future_rows(self.data, horizon, data))
        if len(empty := table.index[table["mean"].isna()]):
            raise DataError(f"No candidate has a forecast for {labels(empty)}. Give the signals for that date.")
        history, seed = self.observed_y.dropna(), checks.seed(0 if seed is None else seed)
        mean, sd = table["mean"].to_numpy(), np.sqrt(table["variance"].to_numpy())
        errors = self._past_errors(len(table))
        paths = mean + sd * later_rows.standard_paths(np.random.default_rng(seed), errors, len(table), _DRAWS)
        coords = {"chain": [0], "draw": np.arange(_DRAWS), "time": table.index}
        draws = xr.DataArray(paths[None], coords, tuple(coords), name=history.name)
        details = Details(contributions=_NO_COMPONENTS)
        law = scipy.stats.norm(mean, sd)
        return ExactForecast(draws, law, history, seed, True, details=details)

    def _forecasts_of(self, rows: pd.DataFrame) -> pd.DataFrame:
        table = super()._forecasts_of(rows)
        return table.assign(variance=self._widened(table["variance"].to_numpy()))

    def _widened(self, variance: np.ndarray) -> np.ndarray:
        """Of the rows after the last observed target. Candidates that were made elsewhere keep their variances."""
        if len(variance) <= self.model.horizon or "pool_slope" not in self.dataset:
            return variance
        return later_rows.widened(variance, self._past_errors(len(variance)), self.model.horizon)

    def _past_errors(self, periods: int) -> np.ndarray:
        known = observed_rows(self.data)
        values, results = self.data.to_numpy()[:known], self.dataset.isel(time=slice(known))
        mean = np.where(results["look_ahead"], np.nan, results["mean"])
        slopes = results["pool_slope"].to_numpy() if "pool_slope" in results else None
        past = later_rows.Past(values[:, 0], mean, results["variance"].to_numpy(), values[:, 1:], slopes)
        return later_rows.past_errors(past, self.model.horizon, periods)

    def overview(self) -> list[Section]:
        scored, selected, kind = self.is_scored(), self.selected, self.dataset["selected"].dims[1]
        sections = [self._heading(f"{selected.shape[1]} {kind}s."), self._section_of_scores()]
        if not scored.any():
            return sections
        usage = selected[scored].mean().nlargest(_SHOWN).rename("share of rows").to_frame()
        return [*sections, Section(f"The {kind}s selected most often", usage)]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return combination_findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return super().report_tables() | {"selected": self.selected}


class STSCFit(DSCFit):
    """The fit of `STSC`, which also knows the discount factors of the candidates that it chose."""

    @property
    def lambda_shares(self) -> pd.DataFrame:
        """The share of each row's pool that has each λ, the discount factor of the coefficients."""
        return self._shares("lambda_count")

    @property
    def kappa_shares(self) -> pd.DataFrame:
        """The share of each row's pool that has each κ, the discount factor of the variance."""
        return self._shares("kappa_count")

    def _shares(self, name: str) -> pd.DataFrame:
        counts = self._table(name)
        return counts.div(counts.sum(axis=1), axis=0)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return super().report_tables() | {"lambda_shares": self.lambda_shares, "kappa_shares": self.kappa_shares}
