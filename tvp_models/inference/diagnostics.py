"""Rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021), without the seconds that importing ArviZ takes.

Draws have the shape (chain, draw, ...). A quantity that never changes gets NaN. On cores this is NumPy, which sorts
faster than XLA and needs no compilation; on an accelerator the same functions are traced.
"""

from collections.abc import Mapping
from typing import TypeVar

import jax
import numpy as np
from jax import Array, lax
from scipy.fft import next_fast_len
from scipy.special import ndtri

from tvp_models.inference.lanes import Lanes
from tvp_models.priors.sites import Quantity

Numbers = TypeVar("Numbers", np.ndarray, Array)

FEWEST_DRAWS = 4
LARGEST_R_HAT = 1.02
_CHECKPOINTS = 5


def ess_and_r_hat(draws: Numbers) -> tuple[Numbers, Numbers]:
    xp, half = draws.__array_namespace__(), draws.shape[1] // 2
    halves = xp.moveaxis(xp.concatenate([draws[:, :half], draws[:, -half:]]), (0, 1), (-2, -1))
    with np.errstate(all="ignore"):
        scores, median = _normal_scores(halves)
        folded, _ = _normal_scores(abs(halves - median[..., None, None]))
        ess, r_hat = _ess(scores), xp.fmax(_r_hat(scores), _r_hat(folded))
    is_constant = (draws == draws[:1, :1]).all(axis=(0, 1))
    return xp.where(is_constant, np.nan, ess), xp.where(is_constant, np.nan, r_hat)


def worst_of_each(columns: np.ndarray, lanes: Lanes) -> tuple[np.ndarray, np.ndarray]:
    """The smallest ESS and the largest R-hat of each series, from the axes (series, chain, draw, column)."""
    if not columns.shape[-1]:
        ess = r_hat = np.empty((len(columns), 0))
    elif lanes.vector_width:
        ess, r_hat = lanes.map(ess_and_r_hat, (), (columns,), systems=columns.shape[2])
    else:
        ess, r_hat = ess_and_r_hat(np.moveaxis(columns, 0, 2))
    return np.fmin.reduce(ess, axis=1, initial=np.inf), np.fmax.reduce(r_hat, axis=1, initial=-np.inf)


def checkpoints(rows: int, padded: bool = False) -> np.ndarray:
    """The rows at which paths are diagnosed: the first, the last and some between.

    If `padded`, a very short series repeats its last one, so that all have equally many.
    """
    chosen = np.unique(np.linspace(0, rows - 1, _CHECKPOINTS).round().astype(int))
    return np.pad(chosen, (0, _CHECKPOINTS - len(chosen)), "edge") if padded else chosen


def monitored(quantities: Mapping[str, Quantity], leading_axes: int = 2) -> np.ndarray:
    """All parameters, and the paths at the checkpoints, side by side in a last axis.

    A path that is known only in its last row was drawn afresh given the parameters, and so mixes as they do.
    """
    columns = [np.empty((*next(iter(quantities.values())).value.shape[:leading_axes], 0))]
    for quantity in quantities.values():
        draws, is_path = quantity.value, "time" in quantity.dims
        if "state" in quantity.dims or (is_path and draws.shape[-1] == 1):  # states are only kept for forecasts
            continue
        draws = draws[..., checkpoints(draws.shape[-1])] if is_path else draws
        columns.append(draws.reshape(*draws.shape[:leading_axes], -1))
    return np.concatenate(columns, axis=-1)


def _normal_scores(chains: Numbers) -> tuple[Numbers, Numbers]:
    """Of the ranks among the last two axes, in which equal values share theirs. Also returns the median."""
    xp, size = chains.__array_namespace__(), chains.shape[-2] * chains.shape[-1]
    pooled = chains.reshape(*chains.shape[:-2], size)
    order = xp.argsort(pooled, stable=False)
    ordered, places = xp.take_along_axis(pooled, order, -1), np.arange(size)
    is_new = (ordered != xp.roll(ordered, 1, -1)) | (places == 0)
    first_equal = -_running_minimum(xp.where(is_new, -places, 0))
    last_equal = _running_minimum(xp.where(xp.roll(is_new, -1, -1), places, size)[..., ::-1])[..., ::-1]
    by_doubled_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = _unsorted(xp.asarray(by_doubled_rank)[first_equal + last_equal], order)
    median = (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
    return scores.reshape(chains.shape), median


def _variances(chains: Numbers) -> tuple[Numbers, Numbers]:
    """Within the chains, and in all."""
    draws = chains.shape[-1]
    within = chains.var(-1, ddof=1).mean(-1)
    return within, within * (draws - 1) / draws + chains.mean(-1).var(-1, ddof=1)


def _r_hat(chains: Numbers) -> Numbers:
    within, total = _variances(chains)
    return (total / within) ** 0.5


def _ess(chains: Numbers) -> Numbers:
    """By Geyer's initial monotone sequence."""
    xp, draws, size = chains.__array_namespace__(), chains.shape[-1], chains.shape[-2] * chains.shape[-1]
    length = next_fast_len(2 * draws, real=True)
    spectra = xp.fft.rfft(chains - chains.mean(-1, keepdims=True), length)
    autocovariance = xp.fft.irfft((spectra.real**2 + spectra.imag**2).mean(-2), length)[..., :draws] / draws
    within, total = (variance[..., None] for variance in _variances(chains))
    correlation = xp.where(np.arange(draws) == 0, 1, 1 - (within - autocovariance) / total)
    pairs = correlation[..., :-1:2] + correlation[..., 1::2]
    later = _running_minimum(xp.maximum(pairs[..., 1:], 0)).sum(-1)
    return size / xp.maximum(2 * (pairs[..., 0] + later) - 1, 1 / np.log10(size))


def _running_minimum(values: Numbers) -> Numbers:
    if isinstance(values, np.ndarray):
        return np.minimum.accumulate(values, axis=-1)
    return lax.cummin(values, values.ndim - 1)


def _unsorted(values: Numbers, order: Numbers) -> Numbers:
    if not isinstance(values, np.ndarray):
        return jax.numpy.put_along_axis(values, order, values, -1, inplace=False)
    unsorted = np.empty(values.shape)
    np.put_along_axis(unsorted, order, values, -1)
    return unsorted
