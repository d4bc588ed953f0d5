"""The forecast paths of many fits of one series, straight from their plain arrays.

They are the paths of `SeriesPredictor`, without its densities. So they need no filter, and of each draw only the last
fitted row.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.binding.base import BoundSeries
from tvp_models.data.arrays import pad
from tvp_models.data.left_side import LeftSide
from tvp_models.inference import prediction
from tvp_models.inference.lanes import Lanes, layout_of, stacked
from tvp_models.results.series_predictor import SeriesPredictor, has_mean
from tvp_models.results.unlabelled import CHECKPOINTS, POSTERIOR, Unlabelled

_FEWEST_PERIODS = 16  # a program has room for a power of two, so that most horizons share one


class Request(NamedTuple):
    """The arguments of a fit's `forecast`."""

    horizon: int | None
    data: object
    dates: object
    seed: int


class Simulated(NamedTuple):
    """All that the summary of a forecast needs."""

    y: np.ndarray  # with the axes (chain, draw, period)
    dates: pd.Index
    history: pd.Series
    left_side: LeftSide | None
    has_mean: bool
    negligible: float


class Walk:
    """One fit on its way through the future rows. It raises at once whatever its forecast would."""

    def __init__(self, fit: Unlabelled, bound: BoundSeries, request: Request) -> None:
        self.bound, self._seed = bound, request.seed
        self._shape = fit.settings["chains"], fit.settings["draws"]
        self.draw_count = self._shape[0] * self._shape[1]
        self.future = bound.future(request.horizon, request.data, request.dates, self.draw_count)
        variables = fit.groups[POSTERIOR] | fit.groups[CHECKPOINTS]
        self._dims = {name: variable.dims for name, variable in variables.items() if name not in bound.derived}
        self._timed = frozenset(name for name, dims in self._dims.items() if "time" in dims)
        self._last = {name: variables[name].value for name in self._dims}
        self._last |= {name: self._last[name][..., -1:] for name in self._timed}
        self._draws = {name: value.reshape(-1, *value.shape[2:]) for name, value in self._last.items()}
        self._x = self.future.timeline.known[self.future.positions.start :]
        is_known = not bound.design.formula.feeds_back and np.isfinite(self._x).all()
        self.y = None if is_known else self._row_by_row()
        self.arguments = self._arguments() if is_known else ()

    @property
    def size(self) -> int:
        """Of its paths, in bytes."""
        return 8 * self.draw_count * len(self._x)

    @property
    def static(self) -> tuple[Hashable, ...]:
        return self.bound.ssm, self._timed

    def take(self, rows: np.ndarray) -> None:
        """From `prediction.paths_ahead`. Counts are drawn here."""
        bound, rows = self.bound, rows[: len(self._x)]
        with np.errstate(over="ignore"):
            if not bound.ssm.volatility.has_noise:
                rngs = (np.random.default_rng([self._seed, position]) for position in self.future.positions)
                steps = zip(rngs, rows, bound.size(self._x), strict=True)
                outcome = bound.ssm.family.outcome
                rows = np.array([outcome(rng, self._draws, row, np.full(len(row), size)) for rng, row, size in steps])
            self.y = bound.scaling.y_to_data(rows[self.future.wanted]).T

    def simulated(self) -> Simulated:
        assert self.y is not None
        design, ssm = self.bound.design, self.bound.ssm
        y, left_side = self.y.reshape(*self._shape, -1), LeftSide.of(design, self.future)
        is_mean_finite = has_mean(ssm, self._draws, len(self._x))
        return Simulated(y, self.future.dates, design.series, left_side, is_mean_finite, ssm.family.negligible)

    def _arguments(self) -> tuple[object, ...]:
        bound, positions = self.bound, np.array(self.future.positions)
        first = bound.design.first
        inputs = bound.inputs_for(self.future.timeline.frame.index[first:])(positions - first, self._x)
        room = max(1 << (len(positions) - 1).bit_length(), _FEWEST_PERIODS)
        draws = bound.scaling.to_model_units(self._draws)
        return bound.arrays, draws, np.int64(self._seed), positions[0], np.int64(len(positions)), pad(inputs, room, 0)

    def _row_by_row(self) -> np.ndarray:
        """Where the regressors are not all known beforehand, as lags of y are not."""
        variables = {name: (("chain", "draw", *self._dims[name]), value) for name, value in self._last.items()}
        posterior = xr.Dataset(variables, {"time": [0]})
        return SeriesPredictor(self.bound, posterior, filtered=False).paths(self.future, self._seed)


def walk_together(walks: Sequence[Walk], lanes: Lanes) -> None:
    """Give each its `y`. Those of one shape go as one array."""
    kinds = defaultdict[Hashable, list[Walk]](list)
    for walk in walks:
        if walk.y is None:
            kinds[walk.static, layout_of(walk.arguments)].append(walk)
    for alike in kinds.values():
        arguments = stacked([walk.arguments for walk in alike])
        all_rows = lanes.map(prediction.paths_ahead, alike[0].static, arguments, systems=alike[0].draw_count)
        for walk, rows in zip(alike, all_rows, strict=True):
            walk.take(rows)
