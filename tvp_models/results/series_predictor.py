"""What a fit of one series says about y: fitted values, errors, forecasts and scores."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from operator import itemgetter

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import random

from tvp_models.binding.base import BoundSeries
from tvp_models.data.calendar import label, labels
from tvp_models.data.design import skipped_rows_note
from tvp_models.data.future import Future
from tvp_models.data.left_side import LeftSide
from tvp_models.data.timeline import Timeline, with_observed
from tvp_models.errors import DataError, collecting, warn
from tvp_models.inference import prediction
from tvp_models.inference.other_history import origin_after
from tvp_models.inference.pointwise import pointwise_log_likelihood
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.kalman import Belief
from tvp_models.numerics.random_numbers import make_key
from tvp_models.observation.mixtures import Mixture
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictive import Details
from tvp_models.results.predictor import Predictor
from tvp_models.runtime import double_precision

_FEWEST_SUPPORTING_DRAWS = 20
_HEAVY_SHARE = 0.05  # of draws whose Student errors have no variance, from which a forecast gives only quantiles
_DIFFUSE = 3  # how many times as wide a prediction must become under a wider prior on the first states
_FAR_OUT = 1e30  # a power or a product of such a y can overflow


def has_mean(ssm: StateSpaceModel, draws: Mapping[str, np.ndarray], horizon: int) -> bool:
    """Whether the tails of a forecast allow for one."""
    feeds_variance = ssm.volatility.depends_on_y and horizon > 1
    has_heavy_errors = "df" in draws and (draws["df"] <= 2).mean() > _HEAVY_SHARE
    return ssm.state_equation.has_predictive_mean and not (feeds_variance or has_heavy_errors)


class SeriesPredictor(Predictor):
    """With `history_seed`, the bound rows are not the fitted ones, and the present state is drawn afresh.

    Unless `filtered`, it takes no filter pass, and is good only for `paths`.
    """

    bound: BoundSeries

    def __init__(
        self, bound: BoundSeries, posterior: xr.Dataset, history_seed: int | None = None, filtered: bool = True
    ) -> None:
        super().__init__(bound, posterior)
        self._data, self._rows = bound.arrays, len(bound.index)
        self._family, self._history_seed = bound.ssm.family, history_seed
        self._filtered = filtered
        self.draws = {str(name): self.pooled(draws) for name, draws in posterior.items()}

    def noise_variance(self) -> np.ndarray:
        """With the shape (draws, time). For Student's t, it is the squared scale; for counts, one."""
        variance = self.bound.ssm.volatility.variance(self.draws)
        floor = self._data.noise_floor * self.bound.scaling.y_scale**2
        return np.broadcast_to(variance + floor, (self.draw_count, self._rows))

    def in_sample(self, seed: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Draws of y's centre and of y. Where a lag falls on a missing y, each draw imputes it afresh."""
        design = self.bound.design
        centre, y = self._walk_history(Timeline.of(design, design.frame, self.draw_count), seed)
        return self.labelled(centre, design.index), self.labelled(y, design.index)

    def one_step_errors(self, most_draws: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The errors and the sds of their predictions, with the shape (draws, time)."""
        self._family.require_errors("one-step errors", "Use lpds() on rows that were held out, or residuals().")
        mean, sd = self.one_step(most_draws)
        return self.bound.design.y - mean, sd

    def one_step(self, most_draws: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        every = 1 if most_draws is None else math.ceil(self.draw_count / most_draws)
        with double_precision():
            both = prediction.one_step(self.bound.ssm, self.model_draws(every), self._data)
        mean, sd = (np.asarray(part)[:, : self._rows] for part in both)
        return self.bound.scaling.y_to_data(mean), sd * self.bound.scaling.y_scale

    def log_likelihood(self) -> np.ndarray:
        """Of each row, with the shape (draws, time). NaN where y counts as missing."""
        bound = replace(self.bound, length=0)
        draws = {name: value for name, value in self.draws.items() if name == "fitted" or name not in bound.derived}
        with double_precision():
            values = pointwise_log_likelihood(bound.ssm, bound.scaling.to_model_units(draws), bound.arrays)
        return np.where(np.isnan(bound.arrays.y), np.nan, np.asarray(values) - np.log(bound.scaling.y_scale))

    def diffuse_rows(self) -> np.ndarray:
        """The rows whose prediction rests on the prior of the first states."""
        usual, wide = self._with_wider_start()[1][:, : self._rows]
        return wide > _DIFFUSE**2 * usual

    def later_errors(self, table: pd.DataFrame, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`one_step_errors` and `diffuse_rows` in the further rows of a table that starts with the fitted ones."""
        bound, scaling = self.bound, self.bound.scaling
        design = bound.design.on_other_rows(table)
        rows = np.arange(self._rows, len(design.index))
        y = design.y[rows]
        inputs = replace(bound, design=design).inputs_for(design.index)(rows, design.all_x[rows])

        def predictions(origin: prediction.Origin) -> np.ndarray:
            with double_precision():
                new = scaling.y_to_model(y), inputs
                return np.asarray(prediction.filter_on(bound.ssm, make_key(seed), origin, *new, self._data))

        mean, sd = predictions(self._origin)
        beliefs = self._with_wider_start()[0]
        first = jax.tree.map(lambda leaf: np.asarray(leaf)[:1], self._origin)
        starts = (first._replace(belief=jax.tree.map(itemgetter(at), beliefs)) for at in np.s_[:1, 1:])
        usual, wide = (predictions(start)[1, 0] for start in starts)
        return y - scaling.y_to_data(mean), sd * scaling.y_scale, wide > _DIFFUSE * usual

    def forecast(self, horizon: int | None, data: object, seed: int, dates: object = None) -> Forecast:
        design, ssm = self.bound.design, self.bound.ssm
        future = self.bound.future(horizon, data, dates, self.draw_count)
        feeds_back = design.formula.feeds_back or ssm.volatility.depends_on_y
        names, left = self.bound.component_names, LeftSide.of(design, future)
        in_parts = self.has_room_for(len(names), len(future.dates))
        y, density, parts = self._walk_future(future, seed, feeds_back, in_parts)
        stepwise = None
        if left and left.follows_the_path and not density.is_discrete:
            with collecting([]):  # the same paths again, with the same warnings
                stepwise = density if feeds_back else self._walk_future(future, seed, True, False)[1]
        details = Details(left, stepwise, self.contributions(parts, names, future.dates))
        with_mean = has_mean(ssm, self.draws, len(future.wanted))
        # Once y feeds the log variance, a tail falls more slowly than any power, and the CRPS is infinite.
        has_crps = (np.flatnonzero(future.wanted) == 0) | (not ssm.volatility.depends_on_y)
        return Forecast(self.labelled(y, future.dates), density, design.series, seed, with_mean, has_crps, details)

    def paths(self, future: Future, seed: int) -> np.ndarray:
        """Those of `forecast`, with the axes (draws, periods)."""
        return self._walk_future(future, seed, False, False)[0]

    def lpds(
        self, rows: object, seed: int, instead: np.ndarray | None = None, at_most: np.ndarray | None = None
    ) -> pd.Series:
        """`instead` has other values for the left side, on every date. Where `at_most`, they are upper bounds."""
        bound, design, scaling = self.bound, self.bound.design, self.bound.scaling
        frame, dates = with_observed(design, rows)
        observed, y, x = design.evaluate(frame, len(design.frame))
        index = frame.index[len(design.frame) :]
        bound.check(y, x, index)
        if note := skipped_rows_note(index, observed, y):
            warn(note)
        y = y if instead is None else np.where(np.isnan(y), y, instead)
        inputs = bound.inputs_for(frame.index[design.first :])(len(design.index) + np.arange(len(y)), x)
        with double_precision():
            new = scaling.y_to_model(y), inputs, np.nan_to_num(bound.size(x), nan=1)
            result = prediction.score_rows(bound.ssm, make_key(seed), self._origin, *new, self._data, at_most)
            scores, support = (np.asarray(part) for part in result)
        if (thin := support < min(_FEWEST_SUPPORTING_DRAWS, self.draw_count / 10)).any():
            warn(
                f"From {label(index[thin.argmax()])} on, only {support[thin.argmax()]:.0f} of the fit's draws agree "
                "with the new rows, so the scores are rough. Refit on the rows before that date."
            )
        scores = scores - np.log(scaling.y_scale) * (1 if at_most is None else ~at_most)
        return pd.Series(np.where(np.isnan(y), np.nan, scores), index, name="lpds").loc[dates]

    def labelled(self, values: np.ndarray, index: pd.Index, name: Hashable = None) -> xr.DataArray:
        return super().labelled(values, index, self.bound.design.target)

    @functools.cached_property
    def _origin(self) -> prediction.Origin:
        draws, ssm = self.model_draws(), self.bound.ssm
        latest = {
            name: value[..., -1] if "time" in self._dataset[name].dims else value for name, value in draws.items()
        }
        with double_precision():
            if self._history_seed is not None:
                # Forecast rows fold their positions, which start later, into the same key.
                return origin_after(ssm, random.fold_in(make_key(self._history_seed), 0), draws, latest, self._data)
            origin = prediction.origin_of(ssm, draws, latest, self._data, self._filtered)
        variances_change = ssm.volatility.changes_in_time or ssm.state_equation.changes_in_time or "weight" in draws
        lacks_paths = self._dataset.sizes["time"] < self._rows
        return origin.knowing_its_state() if variances_change and lacks_paths else origin

    def _with_wider_start(self) -> tuple[Belief, np.ndarray]:
        draw = {name: value[0] for name, value in self.model_draws(every=self.draw_count).items()}
        with double_precision():
            return jax.tree.map(np.asarray, prediction.with_wider_start(self.bound.ssm, draw, self._data))

    def model_draws(self, every: int = 1) -> dict[str, np.ndarray]:
        """In the model's units, without the large variables that only describe the fitted rows."""
        needed = {name: value[::every] for name, value in self.draws.items() if name not in self.bound.derived}
        for name, value in needed.items():
            if "time" in self._dataset[name].dims and self._history_seed is None:
                widths = [(0, 0)] * (value.ndim - 1) + [(0, len(self._data.y) - value.shape[-1])]
                needed[name] = np.pad(value, widths, "edge") if widths[-1][1] else value
        return self.bound.scaling.to_model_units(needed)

    def _walk_history(self, timeline: Timeline, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw y's centre and y in the fitted rows, and leave the imputations in `timeline` for later lags."""
        design, variance, rng = self.bound.design, self.noise_variance(), np.random.default_rng(seed)
        centre, y = np.empty((2, len(design.index), self.draw_count))
        for row in range(len(design.index)):
            x = timeline.regressors(design.first + row)
            with np.errstate(over="ignore", invalid="ignore"):
                signal, size = self.bound.signal(self.draws, row, x, variance[:, row]), self.bound.size(x)
                centre[row] = self._family.expected(signal, size)
                y[row] = self._family.sample(rng, self.draws, signal, variance[:, row], size)
            if np.isnan(design.observed[row]):
                timeline.record(design.first + row, y[row])
        return centre.T, y.T

    def _walk_future(
        self, future: Future, seed: int, stepwise: bool, in_parts: bool
    ) -> tuple[np.ndarray, Mixture, list[np.ndarray]]:
        """In the wanted rows: y; its density, if `stepwise` given the path so far; and each row's contributions."""
        bound, design, timeline = self.bound, self.bound.design, future.timeline
        feeds_back = design.formula.feeds_back or bound.ssm.volatility.depends_on_y
        origin, rows, parts, exploded = self._origin, [], [], np.zeros(self.draw_count, bool)
        if design.lags_end_in_a_gap:
            self._walk_history(timeline, seed)
            # The imputed lags depend on each draw's state, so its densities must start from that state too.
            origin = origin.knowing_its_state()
        inputs_of = bound.inputs_for(timeline.frame.index[design.first :])
        for position, wanted in zip(future.positions, future.wanted, strict=True):
            x = timeline.regressors(position)
            if wanted or feeds_back:
                x = self._checked(x, timeline.frame.index[position], exploded | timeline.overflowed)
            with double_precision(), np.errstate(over="ignore"):
                key = prediction.row_key(seed, position)
                inputs = inputs_of(np.full(len(x), position - design.first), x)
                origin, outlook = prediction.simulate_row(bound.ssm, key, origin, inputs, self._data, stepwise)
                y, mean, variance = jax.tree.map(np.asarray, outlook)
                exploded |= ~(abs(y) < _FAR_OUT)
                y = self._family.outcome(np.random.default_rng([seed, position]), self.draws, y, bound.size(x))
                rows.append((bound.scaling.y_to_data(y), mean, variance, bound.size(x)))
                timeline.record(position, rows[-1][0])
                if wanted and in_parts:
                    with np.errstate(invalid="ignore"):
                        parts.append(bound.contributions(self.draws, origin, inputs, x))
        y, mean, variance, size = (np.stack(part, axis=1)[:, future.wanted] for part in zip(*rows, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            moments = bound.scaling.y_to_data(mean), variance * bound.scaling.y_scale**2
            return y, self._family.mixture(self._origin.latest, *moments, size), parts

    def _checked(self, x: np.ndarray, date: Hashable, exploded: np.ndarray) -> np.ndarray:
        """A path that has exploded may have any regressors. The others need finite ones."""
        if (broken := ~np.isfinite(x) & ~exploded[:, None]).any():
            terms = np.array(self.bound.design.all_terms)[broken.any(0)]
            raise DataError(
                f"{labels(terms)} cannot be computed for {label(date)} in "
                f"{broken.any(1).sum()} of {len(x)} forecast paths. "
                "Look for missing values in the last rows, or the log or root of a value that can be negative."
            )
        # NaN would count as an unknown regressor, and let the path start afresh.
        return np.where(np.isnan(x), np.inf, x)
