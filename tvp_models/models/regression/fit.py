"""The fit of a model with drifting coefficients."""

import functools

import numpy as np
import pandas as pd

from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.regression.verdicts import RULE, verdict_table
from tvp_models.results.display import Figures, Section
from tvp_models.results.series_fit import SeriesFit


class RegressionFit(SeriesFit):
    """The fit of a `TVPRegression` or of `SVInMean`."""

    _bound: BoundRegression

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median, HPD interval, bulk ESS and R-hat of each parameter, and each term's verdict."""
        table = super().summary(level)
        verdicts = {f"theta_sr[{term}]": verdict for term, verdict in self.verdicts()["verdict"].items()}
        table["verdict"] = [verdicts.get(name, "") for name in table.index]
        table.attrs["verdict_rule"] = RULE
        return table

    def verdicts(self) -> pd.DataFrame:
        """For each term: varying, constant or near zero, with the evidence. `attrs["rule"]` states the rule."""
        return self._verdicts.copy()

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficient paths with equal-tailed intervals, indexed by term and time."""
        return self._paths(self.posterior["beta"], level)

    def _sections(self) -> list[Section]:
        return [Section("Coefficients, and their average over time", self.verdicts(), (RULE,))]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"verdicts": self.verdicts(), "coefficients": self.coefficients()}

    def _figures(self) -> Figures:
        from tvp_models.models.regression.figures import REGRESSION
        from tvp_models.results.figures import available

        return available(REGRESSION, self)

    @functools.cached_property
    def _verdicts(self) -> pd.DataFrame:
        bound, variance = self._bound, self._predictor.noise_variance()
        noise_sd = bound.posterior.family.error_sd(np.sqrt(variance).mean(1), bound.arrays)
        design = bound.columns(bound.design.x, np.median(variance, axis=0))
        return verdict_table(bound, self.posterior, design, noise_sd)
