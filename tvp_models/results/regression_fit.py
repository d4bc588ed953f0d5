"""The fit of a model with drifting coefficients."""

import functools

import numpy as np
import pandas as pd

from tvp_models.results.display import Figures, Section
from tvp_models.results.problem import RegressionProblem
from tvp_models.results.series_fit import SeriesFit
from tvp_models.results.verdicts import RULE, verdict_table


class RegressionFit(SeriesFit):
    _problem: RegressionProblem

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
        return self._paths("beta", level)

    def _sections(self) -> list[Section]:
        return [Section("Coefficients, and their average over time", self.verdicts(), (RULE,))]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"verdicts": self.verdicts(), "coefficients": self.coefficients()}

    def _figures(self) -> Figures:
        from tvp_models.results.figures import REGRESSION, available

        return available(REGRESSION, self)

    @functools.cached_property
    def _verdicts(self) -> pd.DataFrame:
        problem, variance = self._problem, self._predictor.noise_variance()
        noise_sd = np.sqrt(variance).mean(1)
        if problem.target.family.is_count:
            noise_sd = noise_sd * problem.link_noise_sd()
        design = problem.columns(problem.design.x, np.median(variance, axis=0))
        return verdict_table(problem, self.posterior, design, noise_sd)
