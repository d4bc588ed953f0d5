"""Everything that a fit says about y: fitted values, forecasts and scores."""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import random

from tvp_models.data.calendar import label, labels
from tvp_models.data.design import skipped_rows_note
from tvp_models.data.timeline import Timeline, with_future, with_observed
from tvp_models.errors import DataError, warn
from tvp_models.inference import prediction
from tvp_models.numerics.kalman import Belief
from tvp_models.numerics.noise import make_key
from tvp_models.results.forecast import Forecast, NormalMixture
from tvp_models.results.problem import Problem
from tvp_models.runtime import double_precision

_FEWEST_SUPPORTING_DRAWS = 20
_FAR_OUT = 1e30  # a power or a product of such a y can overflow


class Predictor:
    """It reads only the public posterior, so a saved fit does not depend on how the sampler works inside.

    Arrays have one leading axis of all chains' draws.
    """

    def __init__(self, problem: Problem, posterior: xr.Dataset) -> None:
        self._problem, self._posterior, self._data = problem, posterior, problem.arrays
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self._count = self._shape[0] * self._shape[1]
        self._draws = {str(name): v.to_numpy().reshape(self._count, *v.shape[2:]) for name, v in posterior.items()}

    def noise_variance(self) -> np.ndarray:
        """With the shape (draws, time)."""
        variance = self._draws["sigma2"][:, None] if "sigma2" in self._draws else np.exp(self._draws["log_variance"])
        floor = self._data.noise_floor * self._problem.scaling.y_scale**2
        return np.broadcast_to(variance + floor, (self._count, len(self._data.y)))

    def typical_design(self) -> np.ndarray:
        """The regressors with the shape (time, term), at the median variance where they depend on it."""
        return self._design(self._problem.design.x, np.median(self.noise_variance(), axis=0))

    def in_sample(self, seed: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Draws of the signal and of y. Where a lag falls on a missing y, each draw imputes its own."""
        design = self._problem.design
        signal, y = self._walk_history(Timeline(design, design.frame, self._count), seed)
        return self.labelled(signal, design.index), self.labelled(y, design.index)

    def forecast(self, horizon: int | None, data: Any, seed: int) -> Forecast:
        design, scaling, target = self._problem.design, self._problem.scaling, self._problem.target
        timeline, future = future_timeline(self._problem, horizon, data, self._count)
        feeds_back = design.formula.feeds_back or target.volatility.depends_on_y
        origin, outlooks, exploded = self._origin, [], np.zeros(self._count, bool)
        if design.formula.feeds_back and np.isnan(design.observed[-design.first :]).any():
            self._walk_history(timeline, seed)
            # The imputed lags depend on each draw's own state, so its densities must start from that state too.
            origin = origin._replace(belief=Belief(origin.state, jax.tree.map(np.zeros_like, origin.belief[1])))
        for position in future:
            x = self._checked_regressors(timeline, position, exploded | timeline.overflowed)
            with double_precision(), np.errstate(over="ignore"):
                key = random.fold_in(make_key(seed), position)
                origin, outlook = prediction.simulate_row(
                    target, key, origin, scaling.x_to_model(x), self._data, feeds_back
                )
                outlooks.append(jax.tree.map(np.asarray, outlook))
                timeline.record(position, scaling.y_to_data(outlooks[-1].y))
            exploded |= ~(abs(outlooks[-1].y) < _FAR_OUT)
        y, mean, variance = (np.stack(part, axis=1) for part in zip(*outlooks, strict=True))
        dates = timeline.frame.index[future.start :]
        with np.errstate(over="ignore", invalid="ignore"):
            density = NormalMixture(scaling.y_to_data(mean), variance * scaling.y_scale**2)
            draws = self.labelled(scaling.y_to_data(y), dates)
        has_mean = target.component.has_predictive_mean and not (target.volatility.depends_on_y and len(dates) > 1)
        return Forecast(draws, density, pd.Series(design.observed, design.index, name=design.target), seed, has_mean)

    def lpds(self, rows: Any, seed: int) -> pd.Series:
        design, scaling = self._problem.design, self._problem.scaling
        frame, dates = with_observed(design, rows)
        observed, y, x = design.evaluate(frame, len(design.frame))
        index = frame.index[len(design.frame) :]
        for note in skipped_rows_note(index, observed, y):
            warn(note)
        with double_precision():
            new = scaling.y_to_model(y), scaling.x_to_model(x)
            result = prediction.score_rows(self._problem.target, make_key(seed), self._origin, *new, self._data)
            scores, support = (np.asarray(part) for part in result)
        if (thin := support < min(_FEWEST_SUPPORTING_DRAWS, self._count / 10)).any():
            warn(
                f"From {label(index[thin.argmax()])} on, only {support[thin.argmax()]:.0f} of the fit's draws agree "
                "with the new rows, so the scores are rough. Refit on the rows before that date."
            )
        return pd.Series(np.where(np.isnan(y), np.nan, scores - np.log(scaling.y_scale)), index, name="lpds").loc[dates]

    def labelled(self, draws: np.ndarray, index: pd.Index) -> xr.DataArray:
        coordinates = {"chain": self._posterior["chain"], "draw": self._posterior["draw"], "time": index.rename("time")}
        shaped = draws.reshape(*self._shape, len(index))
        return xr.DataArray(shaped, coordinates, ("chain", "draw", "time"), name=self._problem.design.target)

    @functools.cached_property
    def _origin(self) -> prediction.Origin:
        draws = self._problem.scaling.to_model_units(self._draws)
        latest = {
            name: value[..., -1] if "time" in self._posterior[name].dims else value for name, value in draws.items()
        }
        with double_precision():
            return prediction.origin_of(self._problem.target, draws, latest, self._data)

    def _design(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        with double_precision():
            return np.asarray(self._problem.target.component.design(x, np.log(variance)))  # type: ignore[arg-type]

    def _walk_history(self, timeline: Timeline, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw the signal and y in the fitted rows, and leave the imputations in `timeline` for later lags."""
        design, beta, variance = self._problem.design, self._draws["beta"], self.noise_variance()
        noise = np.sqrt(variance) * np.random.default_rng(seed).standard_normal(variance.shape)
        signal = np.empty(variance.shape)
        for row in range(len(design.index)):
            regressors = self._design(timeline.regressors(design.first + row), variance[:, row])
            with np.errstate(over="ignore", invalid="ignore"):
                signal[:, row] = (regressors * beta[:, :, row]).sum(1)
            if np.isnan(design.observed[row]):
                timeline.record(design.first + row, signal[:, row] + noise[:, row])
        return signal, signal + noise

    def _checked_regressors(self, timeline: Timeline, position: int, exploded: np.ndarray) -> np.ndarray:
        """A path that has exploded may have any regressors. The others need finite ones."""
        x = timeline.regressors(position)
        if (broken := ~np.isfinite(x) & ~exploded[:, None]).any():
            terms = np.array(self._problem.design.terms)[broken.any(0)]
            raise DataError(
                f"{labels(terms)} cannot be computed for {label(timeline.frame.index[position])} in "
                f"{broken.any(1).sum()} of {len(x)} forecast paths. "
                "Look for missing values in the last rows, or the log or root of a value that can be negative."
            )
        # NaN would count as an unknown regressor, and let the path start afresh.
        return np.where(np.isnan(x), np.inf, x)


def future_timeline(problem: Problem, horizon: int | None, data: Any, draws: int = 1) -> tuple[Timeline, range]:
    """The rows of a forecast and their positions. It needs no fit, so a forecast can be checked before sampling."""
    timeline = Timeline(problem.design, with_future(problem.design, horizon, data), draws)
    future = range(len(problem.design.frame), len(timeline.frame))
    timeline.require_regressors(future)
    return timeline, future
