"""A random walk's fit, whose forecasts and scores have a closed form."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its stats load on first use

from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.timeline import with_observed
from tvp_models.results.exact_forecast import ExactForecast
from tvp_models.results.forecast import Forecast
from tvp_models.results.regression_fit import RegressionFit


def squared_steps(rows: Design | Arrays) -> np.ndarray:
    """Between neighbouring periods that are both observed."""
    squares = np.asarray(rows.y - rows.x[:, 0]) ** 2
    return squares[~np.isnan(squares)]


class RandomWalkFit(RegressionFit):
    def forecast(
        self, horizon: int | None = None, data: Any = None, *, dates: Any = None, seed: int | None = None
    ) -> Forecast:
        simulated, design = super().forecast(horizon, data, dates=dates, seed=seed), self._problem.design
        squares, last = squared_steps(design), np.flatnonzero(~np.isnan(design.observed))[-1]
        dates = simulated.draws.indexes["time"]
        ahead = len(design.index) - last + design.calendar.continuation(design.index, dates).get_indexer(dates)
        law = scipy.stats.t(len(squares), design.observed[last], np.sqrt(ahead * squares.mean()))
        return ExactForecast(simulated.draws, law, design.series, simulated.seed, has_mean=True)

    def lpds(self, rows: Any, *, seed: int | None = None) -> pd.Series:
        design = self._problem.design
        frame, dates = with_observed(design, rows)
        y = design.evaluate(frame, design.first)[0]
        squares, scores = list(squared_steps(design)), np.full(len(y), np.nan)
        present = np.flatnonzero(~np.isnan(y))
        for earlier, row in itertools.pairwise(present[(present < len(design.y)).sum() - 1 :]):
            scores[row] = scipy.stats.t.logpdf(
                y[row], len(squares), y[earlier], np.sqrt((row - earlier) * np.mean(squares))
            )
            if row - earlier == 1:
                squares.append((y[row] - y[earlier]) ** 2)
        return pd.Series(scores, frame.index[design.first :], name="lpds").loc[dates]
