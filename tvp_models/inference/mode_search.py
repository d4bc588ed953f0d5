"""The search for a posterior's modes, as calls of its compiled density."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from tvp_models.inference import wide_passes
from tvp_models.inference.chains import Call, Sampling
from tvp_models.inference.driver import Value
from tvp_models.numerics.modes import Climber, Search

Calling = Generator[Call, Any, Value]


class Density(NamedTuple):
    """Of the posterior that a run samples. All calls have `width` points, and so share their compilation."""

    sampling: Sampling
    width: int
    stage: str

    def at(self, points: np.ndarray) -> Calling[np.ndarray]:
        count, size = points.shape
        filled = np.full((math.ceil(count / self.width) * self.width, size), np.nan)
        filled[:count] = points
        parts, sampling = list(filled.reshape(-1, self.width, size)), self.sampling
        ssm = sampling.sampler.ssm  # type: ignore[attr-defined]
        call = Call(wide_passes.log_densities, ssm, sampling.data, parts, sampling.settings, self.stage, 1)
        return np.concatenate((yield call))[:count]

    def modes(self, search: Search, reals: int, indicators: int) -> Calling[list[Climber]]:
        """Over the real unknowns, with as many regressors included as the prior allows."""
        included = np.zeros(0)
        if indicators:
            included = yield from self._most_included(reals, indicators)
        try:
            points = next(search)
            while True:
                log_densities = yield from self.at(np.hstack([points, np.tile(included, (len(points), 1))]))
                points = search.send(log_densities)
        except StopIteration as done:
            return done.value

    def _most_included(self, reals: int, indicators: int) -> Calling[np.ndarray]:
        choices = np.tri(indicators + 1, indicators, -1)[::-1]  # from all to none
        log_densities = yield from self.at(np.pad(choices, ((0, 0), (reals, 0))))
        return choices[np.isfinite(log_densities).argmax()]
