"""What the checks read: a linear normal model, from a fit's draws or from forecasts."""

import math
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
import scipy  # its ndimage loads on first use

from tvp_models.binding.base import BoundSeries
from tvp_models.data.calendar import Calendar
from tvp_models.data.design import Design
from tvp_models.inference.prediction import restored
from tvp_models.numerics.kalman import States, StateSpace, Step
from tvp_models.priors.sites import Draws
from tvp_models.results.checking.checks import NORMALITY, OUTLIERS, SHIFTS, VARIANCE, Advice, Errors
from tvp_models.results.series_predictor import SeriesPredictor
from tvp_models.runtime import double_precision

EMPTY_THE_CELL = "If such a value is a mistake or will not recur, empty its cell, and it counts as missing."
TRY_STUDENT = "Set `family: StudentT` in the model, which gives extreme values less weight."
IF_MORE_MAY_COME = "If more may come, set `family: StudentT` in the model, which gives them less weight."
TRY_VOLATILITY = "Set `volatility: StochasticVolatility` in the model, so that the variance may change."
HAS_VOLATILITY = "The model lets the variance of the errors change over time."
HAS_TAILS = "A variance that changes gives the errors heavy tails."
SOME_DRAWS = 25
_WINDOW = 15  # of the running median that smooths a path of variances

_restored = jax.jit(restored, static_argnums=0)


def sampled_errors(
    predictor: SeriesPredictor, advice: Advice, model_of: Callable[..., StateSpace] | None = None
) -> Errors:
    """In the model's units. `model_of` takes the bound model and some draws."""
    bound, model_of = predictor.bound, model_of or _central_model
    draws = predictor.model_draws(every=math.ceil(predictor.draw_count / SOME_DRAWS))
    moving = [name for name in draws if name == "weight" or name.endswith(("log_variance", "drift_sd"))]
    model = model_of(bound, draws)
    steady = model_of(bound, draws | {name: smoothed(draws[name]) for name in moving}) if moving else model
    allows_for = dict[str, str]()
    if "log_variance" in draws:
        allows_for |= {VARIANCE: HAS_VOLATILITY, NORMALITY: HAS_TAILS}
    if "weight" in draws:
        allows_for |= {NORMALITY: "The errors are Student's t, which has heavy tails."}
        allows_for |= {OUTLIERS: "The model's Student errors give such a value little weight."}
    if any(name.endswith("drift_sd") for name in draws):
        allows_for |= {SHIFTS: "The model's prior lets its states jump."}
    y = pd.Series(bound.arrays.y[: len(bound.index)], bound.index)
    seasons = seasonal_lags(bound.design.calendar)
    return Errors(y, model, steady, advice, allows_for, lags=lags_of_y(bound.design), seasons=seasons)


def smoothed(paths: np.ndarray) -> np.ndarray:
    """A running median along the last axis."""
    return scipy.ndimage.median_filter(paths, (1,) * (paths.ndim - 1) + (_WINDOW,), mode="mirror")


def random_walks(design: np.ndarray, first: np.ndarray, drift_sd: np.ndarray, noise_variance: np.ndarray) -> StateSpace:
    """A regression, from draws of its first coefficients and of their drift's sd, by term and perhaps by row."""
    drift = np.median(drift_sd, axis=0).T
    if drift.ndim > 1:
        drift = drift[: len(design)]
    variance = np.broadcast_to(drift, design.shape) ** 2
    # Far wider than the posterior, so that the first rows count as unknown.
    return _walks(design, variance, first.mean(0), 10 * first.var(0), noise_variance)


def forecast_errors(errors: pd.Series, sd: pd.Series, advice: Advice, allows_for: dict[str, str]) -> Errors:
    """Of forecasts that have not seen their y. The errors are NaN where there is none."""
    no_states = np.zeros((len(errors), 0))
    model = _walks(no_states, no_states, np.zeros(0), np.zeros(0), np.ones(len(errors)))
    seasons = seasonal_lags(Calendar.of(errors.index)) if len(errors) > 2 else []
    standardised = (errors / sd).replace([np.inf, -np.inf], np.nan)
    return Errors(standardised, model, model, advice, allows_for, lags=(1,), seasons=seasons)


def lags_of_y(design: Design) -> list[int]:
    return sorted({lag for column, lag in design.formula.uses if lag > 0 and column in design.formula.outputs})


def seasonal_lags(calendar: Calendar) -> list[int]:
    return sorted({round(calendar.rows_per(span) or 0) for span in ("day", "week", "year")} - {0, 1})


def _walks(
    design: np.ndarray, variance: np.ndarray, mean: np.ndarray, first_variance: np.ndarray, noise_variance: np.ndarray
) -> StateSpace:
    """The checks work in NumPy, on the tuples of the filter."""
    return StateSpace(States(Step(design, variance), mean, first_variance), noise_variance)  # type: ignore[arg-type]


def _central_model(bound: BoundSeries, draws: Draws) -> StateSpace:
    """Entry by entry: the median of the draws' variances, and the mean of the rest."""
    count, rows = len(next(iter(draws.values()))), len(bound.index)
    each = ({name: values[number] for name, values in draws.items()} for number in range(count))
    total, variances = None, []
    with double_precision():
        for draw in each:
            model = jax.tree.map(np.asarray, _restored(bound.ssm, draw, bound.arrays)[0])
            total = model.states if total is None else jax.tree.map(np.add, total, model.states)
            variances.append((model.states.steps.variance[:rows], model.noise_variance[:rows]))
    states = jax.tree.map(lambda leaf: leaf / count, total)
    drift, noise = jax.tree.map(lambda *parts: np.median(parts, axis=0), *variances)
    steps = jax.tree.map(lambda leaf: leaf[:rows], states.steps)._replace(variance=drift)
    return StateSpace(states._replace(steps=steps), noise)
