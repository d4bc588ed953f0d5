"""The fit of structural models with shared factors."""

import pandas as pd
import xarray as xr

from tvp_models.models.multivariate.bound import BoundMultivariate
from tvp_models.models.multivariate.findings import findings
from tvp_models.models.multivariate.predictor import FactorPredictor
from tvp_models.models.structural.fit import constant_coefficients
from tvp_models.plots.options import Plots
from tvp_models.results import summary
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint_fit import JointFit

_MOST_LOADINGS = 60


class MultivariateFit(JointFit):
    """The fit of a `MultivariateStructural`.

    Its tables are indexed by series first, and its forecasts are joint.
    """

    _predictor_type = FactorPredictor
    bound: BoundMultivariate
    predictor: FactorPredictor

    def factors(self, level: float = 0.95) -> pd.DataFrame:
        """The paths of the factors: the levels that the series share.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by factor and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`.
        """
        return self._paths(self.posterior["shared_level"], level)

    def loadings(self, level: float = 0.95) -> pd.DataFrame:
        """How much each series moves when a factor rises by one.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series and factor, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in each
            series' units.
        """
        return _by_last_dimension(self.posterior["loading"], level)

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """What each component adds to the fitted values of each series.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series, component and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`,
            in each series' units.
        """
        draws = {name: self.bound.contributions_to(name, self.posterior) for name in self.bound.series}
        return pd.concat({name: self._paths(draws[name], level) for name in draws}, names=["series"])

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The constant coefficients of the regressors in each series.

        Args:
            level: the probability of the equal-tailed intervals.

        Returns:
            A frame indexed by series and term, with the columns `mean`, `sd`, `median`, `lower` and `upper`, in the
            data's units. The further column `inclusion` is the posterior probability that the term is in the model.

        Raises:
            ConfigError: if the model has no regressors with constant coefficients, or `level` is not between 0 and 1.
        """
        draws = constant_coefficients(self.posterior)
        inclusion = (draws != 0).mean(["chain", "draw"]).to_numpy().ravel()
        return _by_last_dimension(draws, level).assign(inclusion=inclusion)

    def fitted_draws(self) -> xr.DataArray:
        return self.posterior["fitted"]

    def _sections(self) -> list[Section]:
        table = self.loadings()["median"].unstack(sort=False).add_prefix("factor ")
        return [Section("Median loadings", table.head(_MOST_LOADINGS))]

    def report_findings(self, forecast: Forecast | None, level: float) -> Findings:
        return findings(self, forecast, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"factors": self.factors(), "loadings": self.loadings(), "components": self.components()}
        if "coefficient" in self.posterior:
            tables["coefficients"] = self.coefficients()
        return super().report_tables() | tables

    def plotters(self) -> Plots:
        from tvp_models.models.multivariate.figures import MULTIVARIATE
        from tvp_models.results.figures import available

        return available(MULTIVARIATE, self)


def _by_last_dimension(draws: xr.DataArray, level: float) -> pd.DataFrame:
    last = draws.dims[-1]
    return summary.paths_table(draws.rename({last: "time"}), level, draws.indexes[last])
