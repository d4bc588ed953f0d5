"""The fit of a structural model."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.findings import findings
from tvp_models.plots.options import Plots
from tvp_models.results import summary
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.series_fit import SeriesFit
from tvp_models.results.series_predictor import SeriesPredictor

_SHOWN_TERMS = 20


class StructuralFit(SeriesFit):
    """The fit of a `Structural` model.

    `posterior["contribution"]` has the draws of what each component adds to the fitted values.
    """

    bound: BoundStructural

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """What each component adds to the fitted values.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by component and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the
            units of the formula's left side. For counts they are on the scale of the link function.
        """
        return self._paths(self.posterior["contribution"], level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The constant coefficients of the formula's regressors, the most often included first.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by term, in the data's units. `inclusion` is the posterior probability that the term is in
            the model. `mean`, `sd`, `lower` and `upper` are over all draws, in which an excluded term counts as zero.
            `mean_if_included`, `sd_if_included` and `p_positive_if_included` are over the draws that include it.

        Raises:
            ConfigError: if the model has no regressors with constant coefficients, or `level` is not between 0 and 1.
        """
        draws = self._coefficient_draws()
        included = self._inclusion(draws)
        tail = (1 - checks.probability("level", level)) / 2
        given = draws.where(included)
        columns = {
            "inclusion": included.mean(),
            "mean": draws.mean(),
            "sd": draws.std(),
            "lower": draws.quantile(tail),
            "upper": draws.quantile(1 - tail),
            "mean_if_included": given.mean(),
            "sd_if_included": given.std(),
            "p_positive_if_included": (draws > 0).where(included).astype(float).mean(),
        }
        return pd.DataFrame(columns).sort_values("inclusion", ascending=False, kind="stable")

    def model_size(self) -> pd.Series:
        """The posterior distribution of the number of included terms.

        Returns:
            A series of probabilities, indexed by that number.

        Raises:
            ConfigError: if the model has no regressors with constant coefficients.
        """
        return self._sizes().value_counts(normalize=True).sort_index().rename("probability").rename_axis("size")

    def statistics(self) -> pd.Series:
        """Measures of fit, as in the summary of a bsts model.

        `residual_sd` is the posterior mean of the errors' σ; for counts it is the sd of the mean residuals.
        `prediction_sd` is the sd of the mean one-step errors, and `relative_gof` is Harvey's R², which compares those
        errors with the errors of a random walk with drift. Both leave out the first rows, in which the initial states
        are still unknown, and are NaN for counts.

            r_squared = 1 − residual_sd² / var(y)

        Returns:
            A series with those four entries. Under a spike-and-slab prior, `size_mean`, `size_min`, `size_q1`,
            `size_median`, `size_q3` and `size_max` describe the number of included terms.
        """
        return self._statistics.copy()

    def forecast(
        self,
        horizon: int | None = None,
        data: object = None,
        *,
        dates: object = None,
        history: object = None,
        seed: int | None = None,
    ) -> Forecast:
        """Forecast the periods after the last row, by simulating a path from each draw.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors, trials or exposure in those periods, indexed by date. Rows that share a date share
                their states.
            dates: the dates to forecast, in place of a horizon. The dates that are skipped need no regressors.
            history: a table of other rows to forecast from, in place of the fitted ones. The draws of the parameters
                stay as they are. It is `olddata` in bsts.
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            A `Forecast` in the units of the formula's left side.

        Raises:
            ConfigError: if `horizon`, `dates` or `seed` is not valid, or `history` is given to a model whose variances
                change in time.
            DataError: if the dates do not follow the fitted ones, or `data` lacks a regressor that is needed.
        """
        seed, predictor = self._seed(seed), self.forecaster
        if history is not None:
            predictor = SeriesPredictor(self.bound.on_other_rows(history), self.all_draws, history_seed=seed)
        return predictor.forecast(horizon, data, seed, dates)

    def _sections(self) -> list[Section]:
        return [Section("Fit", self.statistics().dropna().to_frame("value").T), *self._coefficient_sections()]

    def _coefficient_sections(self) -> list[Section]:
        if "coefficient" not in self.posterior:
            return []
        table = self.coefficients().drop(columns=["lower", "upper"])
        notes = (f"fit.coefficients() has all {len(table)}.",) if len(table) > _SHOWN_TERMS else ()
        return [Section("Coefficients", table.head(_SHOWN_TERMS), notes)]

    def _shown_parameters(self) -> pd.DataFrame:
        table = super()._shown_parameters()
        return table[~table.index.str.startswith(("coefficient[", "included["))]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return super().report_tables() | {"statistics": self.statistics().to_frame("value")} | self._tables_of_parts()

    def _tables_of_parts(self) -> dict[str, pd.DataFrame]:
        tables = {"components": self.components()}
        if "coefficient" in self.posterior:
            tables["coefficients"] = self.coefficients()
        return tables

    def plotters(self) -> Plots:
        from tvp_models.models.structural.figures import STRUCTURAL
        from tvp_models.results.figures import available

        return available(STRUCTURAL, self)

    def _coefficient_draws(self) -> pd.DataFrame:
        return summary.pooled(constant_coefficients(self.posterior))

    def _inclusion(self, coefficients: pd.DataFrame) -> pd.DataFrame:
        """A prior without a spike includes every term."""
        return summary.pooled(self.posterior["included"]) == 1 if "included" in self.posterior else coefficients.notna()

    def _sizes(self) -> pd.Series:
        return self._inclusion(self._coefficient_draws()).sum(axis=1)

    @functools.cached_property
    def _statistics(self) -> pd.Series:
        y = pd.Series(self.bound.design.y)
        if self.bound.ssm.volatility.has_noise:
            residual_sd = np.sqrt(self.predictor.noise_variance()).mean()
            errors = pd.Series(self.mean_errors())
        else:
            residual_sd = self.residuals()["mean"].std()
            errors = y * np.nan
        steps = y.diff().where(errors.notna())
        spread = ((steps - steps.mean()) ** 2).mean()
        values = {
            "residual_sd": residual_sd,
            "r_squared": 1 - residual_sd**2 / y.var() if y.var() else np.nan,
            "prediction_sd": errors.std(),
            "relative_gof": 1 - (errors**2).mean() / spread if spread > 0 else np.nan,
        }
        if "included" in self.posterior:
            sizes = self._sizes().describe().drop(["count", "std"]).rename({"25%": "q1", "50%": "median", "75%": "q3"})
            values |= sizes.add_prefix("size_").to_dict()
        return pd.Series(values, name="statistics")


def constant_coefficients(posterior: xr.Dataset) -> xr.DataArray:
    if "coefficient" not in posterior:
        raise ConfigError("This model has no static regressors. Put them on the right side of its formula.")
    return posterior["coefficient"]
