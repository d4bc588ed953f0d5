"""Outliers and shifts of the level that stand far out from all else in a series."""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import stdtrit

from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import varying
from tvp_models.inference.block.scoring import values_at
from tvp_models.inference.lanes import COMPILER_OPTIONS, TRACING
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.leave_one_out import Scores, shock_scores
from tvp_models.priors.sites import Sites
from tvp_models.runtime import double_precision

_FALSE_ALARM = 1e-3  # the chance that a series with normal errors gets any
_MOST, _FEWEST_ROWS = 5, 10  # and one for each so many rows
_BEYOND_THE_HABIT = 2.5
_LEVEL = 0  # among the states


class Interventions(NamedTuple):
    """By the numbers of their rows."""

    outliers: tuple[int, ...] = ()
    breaks: tuple[int, ...] = ()


class _Event(NamedTuple):
    row: int
    is_break: bool
    size: float


def search(ssm: StateSpaceModel, data: Arrays, point: np.ndarray, known: Interventions) -> Interventions:
    """One at a time, each given those before, at one `point` of the parameters of a model that has the `known` ones."""
    y = np.asarray(data.y)
    seen, events = np.flatnonzero(~np.isnan(y)), list[_Event]()
    count = len(seen) - 1 - len(known.breaks)  # of the errors that are free
    room = min(_MOST, len(seen) // _FEWEST_ROWS) - len(known.outliers + known.breaks)
    while len(events) <= room > 0:
        with TRACING, double_precision("cpu"):  # one pass is too little work for an accelerator
            slope, curvature, squares = jax.device_get(_scores(ssm, data, y, point))
        is_known = ~np.isnan(y)[:, None] & (curvature > 1e-9 * curvature.max())
        statistics = abs(slope) / np.sqrt(np.where(is_known, curvature, np.inf))
        statistics[np.flatnonzero(~np.isnan(y))[[0, 1, -1]], 1] = 0  # there a step is a pulse
        row, is_break = np.unravel_index(statistics.argmax(), statistics.shape)
        # Against the spread of the other errors, which the one in question has not inflated.
        largest, count = statistics.max(), count - 1
        limit = -stdtrit(count, _FALSE_ALARM / (4 * len(seen)))
        if largest <= limit * math.sqrt(max(squares - largest**2, 1e-4 * squares) / count):
            break
        events.append(_Event(int(row), bool(is_break), largest))
        is_row = np.arange(len(y)) == row
        if is_break:
            restarts = data.x.restarts + np.outer(is_row, np.eye(data.x.restarts.shape[1])[_LEVEL])
            data = data._replace(x=data.x._replace(restarts=restarts))
        else:
            y = np.where(is_row, np.nan, y)
    if not varying(y[~np.isnan(y)]):  # the outliers are all that ever happens
        return known
    if len(events) > max(room, 0):  # so many are a habit of the series, which the forecast must allow for
        events = [event for event in events if event.size > _BEYOND_THE_HABIT * events[-1].size]
    outliers, breaks = ([event.row for event in events if event.is_break == kind] for kind in (False, True))
    return Interventions(tuple(sorted([*known.outliers, *outliers])), tuple(sorted([*known.breaks, *breaks])))


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def _scores(ssm: StateSpaceModel, data: Arrays, y: Array, point: Array) -> Scores:
    data = data._replace(y=y)
    system = ssm.define(Sites.at(values_at(ssm, data, point)), data)
    y = system.y
    if system.regression:
        y = y - system.regression.x @ system.evidence().mean(system.regression.prior)
    return shock_scores(system.model, y)
