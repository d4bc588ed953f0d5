"""The verdict on each coefficient of a regression. Paths have the axes (draw, term, time), in the data's units."""

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.scaling import varying
from tvp_models.models.regression.bound import BoundRegression

VERDICTS = ("varying", "collinear", "constant", "near zero")

_LIKELY_TO_VARY, _SURE_TO_VARY = 0.5, 0.9
_LEVEL = 0.95
_CORRELATED = 0.5

RULE = (
    f"varying: with probability {_SURE_TO_VARY} or more, the coefficient's sd over time exceeds the standard error "
    f"that it would have if constant and alone. constant: not varying, and the {_LEVEL:.0%} interval of its average "
    "over time excludes zero. collinear: it varies or matters only jointly with correlated regressors, and the data "
    "cannot tell them apart. near zero: none of these, so the data do not tell it from zero."
)


def verdict_table(bound: BoundRegression, draws: xr.Dataset, noise_variance: np.ndarray) -> pd.DataFrame:
    paths = _pooled(draws["beta"])
    columns = bound.columns(bound.design.x, np.median(noise_variance, axis=0))
    columns = columns[~np.isnan(bound.design.y)] - bound.scaling.x_centre
    noise_sd = bound.ssm.family.error_sd(np.sqrt(noise_variance).mean(1), bound.arrays)
    precisions = np.sqrt((columns**2).sum(0)) / noise_sd[:, None]  # one over each standard error

    p_varying = (paths.std(-1) * precisions > 1).mean(0)
    is_collinear = np.zeros(len(bound.terms), bool)
    if bound.coefficients.is_centred:
        is_likely, is_sure = p_varying > _LIKELY_TO_VARY, p_varying >= _SURE_TO_VARY
        levels = (_level(bound, draws, turning) for turning in (is_likely, is_sure))
        level_error = np.sqrt((noise_sd**2 + _turning_variance(bound, draws, is_sure)) / len(columns))
        p_varying[0], p_shared = ((level.std(-1) > level_error).mean() for level in levels)
        if p_varying[0] < _SURE_TO_VARY <= p_shared:  # the level moves, by its own drift or by that of a slope
            is_collinear = is_likely & ~is_sure
            is_collinear[0] = True
    is_varying = p_varying >= _SURE_TO_VARY
    averages = paths.mean(-1)
    is_nonzero = _excludes_zero(averages)

    is_unsettled = ~is_varying & ~is_nonzero
    for term, weights in _companions(columns, ~is_varying).items():
        joint = weights @ paths
        varies_jointly = (joint.std(-1) * precisions[:, term] > 1).mean() >= _SURE_TO_VARY
        matters_jointly = is_unsettled[term] and _excludes_zero(averages @ (weights * is_unsettled))
        is_collinear[term] |= varies_jointly or matters_jointly

    lower, median, upper = _interval(averages)
    verdict = np.select([is_varying, is_collinear, is_nonzero], VERDICTS[:-1], VERDICTS[-1])
    evidence = {"verdict": verdict, "p_varying": p_varying, "average": median, "lower": lower, "upper": upper}
    table = pd.DataFrame(evidence, pd.Index(bound.terms, name="term"))
    table.attrs["rule"] = RULE
    return table


def _level(bound: BoundRegression, draws: xr.Dataset, is_turning: np.ndarray) -> np.ndarray:
    """The intercept's path: the signal at the pivots of the turning slopes, and at the means of the others."""
    paths = _pooled(draws["beta"])
    at = np.tile(bound.scaling.x_centre + bound.scaling.intercept, (len(paths), 1))
    if "pivot" in draws:
        slopes = slice(1, len(bound.design.terms))
        at[:, slopes] = np.where(is_turning[slopes], _pooled(draws["pivot"]), at[:, slopes])
    return np.einsum("nk,nkt->nt", at, paths)


def _turning_variance(bound: BoundRegression, draws: xr.Dataset, is_turning: np.ndarray) -> np.ndarray | float:
    """By how much one step of these slopes moves y. The intercept is measured against that as against noise."""
    if "pivot" not in draws:
        return 0.0
    slopes = slice(1, len(bound.design.terms))
    x = bound.design.x[~np.isnan(bound.design.y), slopes]
    squared_reach = x.var(0) + (x.mean(0) - _pooled(draws["pivot"])) ** 2
    step_variance = np.diff(_pooled(draws["beta"])[:, slopes]).var(-1)
    return (squared_reach * step_variance) @ is_turning[slopes]


def _companions(columns: np.ndarray, is_eligible: np.ndarray) -> dict[int, np.ndarray]:
    """For each regressor that has any: how far the eligible ones that are correlated with it move with it."""
    centred = columns - columns.mean(0)
    products = centred.T @ centred
    sizes = np.sqrt(np.diag(products))
    is_eligible = is_eligible & varying(columns)
    is_linked = (abs(products) > _CORRELATED * np.outer(sizes, sizes)) & np.outer(is_eligible, is_eligible)
    linked_terms = np.flatnonzero(is_linked.sum(1) > 1)
    return {int(term): is_linked[term] * products[term] / products[term, term] for term in linked_terms}


def _interval(draws: np.ndarray) -> np.ndarray:
    tail = (1 - _LEVEL) / 2
    return np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)


def _excludes_zero(draws: np.ndarray) -> np.ndarray:
    lower, _, upper = _interval(draws)
    return (lower > 0) | (upper < 0)


def _pooled(draws: xr.DataArray) -> np.ndarray:
    return draws.to_numpy().reshape(-1, *draws.shape[2:])
