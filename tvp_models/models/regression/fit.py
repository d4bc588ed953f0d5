"""The fit of a model with drifting coefficients."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.errors import ConfigError
from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.regression.findings import findings
from tvp_models.models.regression.verdicts import RULE, verdict_table
from tvp_models.plots.options import Plots
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.series_fit import SeriesFit

_INITIAL, _SIGNS = range(2)  # streams of random numbers


class RegressionFit(SeriesFit):
    """The fit of a `TVPRegression` or of `SVInMean`.

    `posterior["beta"]` has the draws of the coefficient paths, and `posterior["theta_sr"]` those of √θ, the sd of each
    coefficient's steps.
    """

    bound: BoundRegression

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each parameter that does not change in time, and the verdict on each term.

        Args:
            level: the probability of the highest posterior density (HPD) intervals.

        Returns:
            A frame with a row for each parameter, and the columns `mean`, `sd`, `median`, `hpd_lower`, `hpd_upper`,
            `ess` (the bulk effective sample size) and `r_hat`. The further column `verdict` is filled in the rows of
            `theta_sr`, and `attrs["verdict_rule"]` states its rule.
        """
        table = super().summary(level)
        verdicts = {f"theta_sr[{term}]": verdict for term, verdict in self.verdicts()["verdict"].items()}
        table["verdict"] = [verdicts.get(name, "") for name in table.index]
        table.attrs["verdict_rule"] = RULE
        return table

    def verdicts(self) -> pd.DataFrame:
        """Whether each coefficient is varying, constant, collinear or near zero, with the evidence.

        A coefficient is varying if, with a probability of 0.9 or more, its sd over time exceeds the standard error that
        it would have as the only regressor with a constant coefficient. Otherwise it is constant if the 95% interval of
        its average over time excludes zero, and near zero if not. It is collinear if it passes one of those tests only
        together with the regressors that are correlated with its regressor, or with the intercept.

        Returns:
            A frame indexed by term, with the `verdict`, that probability as `p_varying`, and the median `average` over
            time with the `lower` and `upper` end of its 95% interval. `attrs["rule"]` states the rule.
        """
        return self._verdicts.copy()

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The path of each coefficient.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by term and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the
            data's units.
        """
        return self._paths(self.posterior["beta"], level)

    def initial_coefficients(self, *, seed: int | None = None) -> xr.DataArray:
        """Draws of β₀, the coefficients one step before the first row.

        Each belongs to the path of the same draw in `posterior["beta"]`.

        Args:
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An array with the dimensions chain, draw and term, in the data's units.

        Raises:
            ConfigError: if the model's coefficients start in the first row.
        """
        coefficients, draws, scaling = self.bound.coefficients, self.draws_with_paths, self.bound.scaling
        if not coefficients.lead_in:
            raise ConfigError("This model's coefficients start in the first row, so there is no step before it.")
        if coefficients.lead_in == 1:
            return draws["beta_mean"].rename("beta_0")
        # The sampler integrates β₀ out. It lies half way along a random walk of two steps from β to β₁.
        given = {name: draws[name].to_numpy() for name in ("beta_mean", "theta_sr", "pivot") if name in draws}
        given["beta"] = draws["beta"][..., :1].to_numpy()
        scaled = scaling.to_model_units(given)
        steps = scaled["theta_sr"] * self._rng(seed, _INITIAL).standard_normal(scaled["theta_sr"].shape)
        if (pivot := scaled.get("pivot")) is not None:
            steps[..., 0] -= (pivot * steps[..., 1 : 1 + pivot.shape[-1]]).sum(-1)
        initial = (scaled["beta_mean"] + scaled["beta"][..., 0]) / 2 + steps / np.sqrt(2)
        initial = scaling.to_data_units({"beta_mean": initial})["beta_mean"]
        return draws["beta_mean"].copy(data=initial).rename("beta_0")

    def signed_theta_sr(self, *, seed: int | None = None) -> xr.DataArray:
        """Draws of ±√θ, each with a random sign, since the likelihood does not identify the sign.

        Their density has two modes for a coefficient that varies, and one at zero for a coefficient that is constant.

        Args:
            seed: the seed of the random numbers; by default the fit's.

        Returns:
            An array with the dimensions chain, draw and term, in the units of the coefficients.
        """
        draws = self.posterior["theta_sr"]
        return draws * self._rng(seed, _SIGNS).choice([-1, 1], draws.shape)

    def _rng(self, seed: int | None, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed(seed), spawn_key=[stream]))

    def _sections(self) -> list[Section]:
        return [Section("Coefficients, and their average over time", self.verdicts(), (RULE,))]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return super().report_tables() | {"verdicts": self.verdicts(), "coefficients": self.coefficients()}

    def plotters(self) -> Plots:
        from tvp_models.models.regression.figures import REGRESSION
        from tvp_models.results.figures import available

        return available(REGRESSION, self)

    @functools.cached_property
    def _verdicts(self) -> pd.DataFrame:
        return verdict_table(self.bound, self.draws_with_paths, self.predictor.noise_variance())
