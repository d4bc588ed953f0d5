"""Metropolis steps on one coordinate at a time, with proposals that can be fitted to the posterior's margins.

The log of a shrunken variance has a narrow peak beside a plateau that is a hundred times as wide. No single step
size serves both, so the proposals mix independent draws from the estimated margin with random walks at many scales.
A draw from a margin is a poor one where coordinates are correlated, so the others may follow it in proportion.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logit
from jaxtyping import Float

from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.wide import as_kernel, is_for_accelerator, only_if

Tree = TypeVar("Tree")

_MEASURED_LOGITS = np.linspace(-2.4, 2.4, 9)
_TAIL_LOGITS = np.array([3.6, 5.0, 6.5])
_TAIL_REACH = np.array([2.0, 4.0, 10.0])  # an independent proposal must have the heavier tails
_KNOT_LOGITS = np.r_[-_TAIL_LOGITS[::-1], _MEASURED_LOGITS, _TAIL_LOGITS]
_HISTORY = 200
_REFIT_EVERY = 100
_INDEPENDENT_SHARE = 0.8
_SHORT_STEP = 0.1  # suits a peak that warm-up, spent on the plateau, has not seen
_MOST_LINKED, _LEAST_CORRELATION = 32, 0.25  # with more coordinates or weaker links, most links would be chance
_FOLLOWED_SHARE = 0.7


class Proposals(NamedTuple):
    """Each coordinate's quantiles at fixed probabilities, and the warm-up draws that they come from."""

    quantiles: Float[Array, "coordinates knots"]
    independent_share: Float[Array, ""]
    history: Float[Array, "draws coordinates"]
    links: Float[Array, "coordinates coordinates"] | None  # the correlations of the logits of their margins


def untuned_proposals(position: Array) -> Proposals:
    quantiles = position[:, None] + 2 * jnp.asarray(_KNOT_LOGITS)[None, :]
    links = jnp.zeros((len(position),) * 2) if 1 < len(position) <= _MOST_LINKED else None
    return Proposals(quantiles, jnp.zeros(()), jnp.tile(position, (_HISTORY, 1)), links)


def tune_proposals(rng: RandomNumbers, proposals: Proposals, position: Array, count: Array) -> Proposals:
    """Take in warm-up draw number `count`. Later draws displace earlier ones, so the start is forgotten."""
    lottery = (rng.uniform() * jnp.maximum(_HISTORY, count / 2)).astype(count.dtype)
    slot = jnp.where(count < _HISTORY, count, lottery)
    history = jnp.where((jnp.arange(_HISTORY) == slot)[:, None], position[None, :], proposals.history)

    def refit() -> Proposals:
        quantiles = _quantiles(history)
        links = None if proposals.links is None else _links(quantiles, history)
        return Proposals(quantiles, jnp.full((), _INDEPENDENT_SHARE, position.dtype), history, links)

    due = (count + 1 >= _HISTORY) & ((count + 1) % _REFIT_EVERY == 0)
    return only_if(due, refit, proposals._replace(history=history))


def coordinate_sweep(
    rng: RandomNumbers,
    position: Array,
    proposals: Proposals,
    log_density: Callable[[Array], Array],
    order: Array,
    visits: int | Array,
    followers: Sequence[int] | np.ndarray = (),
) -> Array:
    """Make one step on each of the first `visits` coordinates in `order`. The `followers` may move with each."""

    def propose(position: Array, index: Array, uniforms: Array) -> tuple[Array, Array]:
        quantiles = proposals.quantiles
        value, log_correction = _propose(quantiles[index], proposals.independent_share, position[index], uniforms)
        if proposals.links is None or len(followers) < 2:
            return _with_entry(position, index, value), log_correction
        places = np.arange(len(position))
        may_follow = np.isin(places, followers) & (index != places) & (uniforms[3] < _FOLLOWED_SHARE)
        followed, log_jacobian = _follow(quantiles, proposals.links[index] * may_follow, position, index, value)
        return _with_entry(followed, index, value), log_correction + log_jacobian

    return _sweep(rng, position, log_density, propose, order, visits)


def random_walk(
    rng: RandomNumbers, position: Tree, log_density: Callable[[Tree], Array], scale: float, rounds: int
) -> Tree:
    """Untuned steps on each coordinate of a cheap density, from a third of `scale` to ten times it."""
    flat, unravel = ravel_pytree(position)

    def propose(position: Array, index: Array, uniforms: Array) -> tuple[Array, Array]:
        value = position[index] + scale / 3 * 30 ** uniforms[0] * logit(uniforms[1])
        return _with_entry(position, index, value), jnp.zeros_like(value)

    order = jnp.tile(jnp.arange(len(flat)), rounds)
    return unravel(_sweep(rng, flat, lambda flat: log_density(unravel(flat)), propose, order, len(order)))


def swaps(
    rng: RandomNumbers,
    position: Tree,
    log_density: Callable[[Tree], Array],
    swap: Callable[[Tree, Array], Tree],
    tries: int,
) -> Tree:
    """Steps by `swap`, which takes some uniforms. With the same ones it must undo itself, and it must keep volumes."""
    flat, unravel = ravel_pytree(position)

    def propose(position: Array, index: Array, uniforms: Array) -> tuple[Array, Array]:
        return ravel_pytree(swap(unravel(position), uniforms))[0], jnp.zeros((), position.dtype)

    return unravel(_sweep(rng, flat, lambda flat: log_density(unravel(flat)), propose, jnp.arange(tries), tries))


def flips(rng: RandomNumbers, indicators: Tree, log_density: Callable[[Tree], Array], most: int | None = None) -> Tree:
    """Steps on zeros and ones, picked at random. A third flip two at once, so that similar terms can trade places."""
    flat, unravel = ravel_pytree(indicators)
    uniforms = rng.uniform(min(2 * len(flat), most or 2 * len(flat)), 3)

    def visit(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (position, density), (test, first, second) = state, uniforms[number]
        places = jnp.arange(len(flat))
        picked = (places == (first * len(flat)).astype(int)) | (places == (3 * second * len(flat)).astype(int))
        candidate = jnp.where(picked & (number >= 0), 1 - position, position)  # visit −1 scores the start
        new_density = log_density(unravel(candidate))
        return select((number < 0) | accepts(test, new_density - density), (candidate, new_density), state)

    return unravel(lax.fori_loop(-1, len(uniforms), visit, (flat, jnp.zeros((), flat.dtype)))[0])


def random_order(rng: RandomNumbers, chances: Array) -> tuple[Array, Array]:
    """Pick index i with probability chances[i] ≤ 1. Returns the picks in order, padded, and their number."""
    points = rng.uniform() + jnp.arange(len(chances))
    edges = jnp.cumsum(chances)
    return (points[:, None] >= edges[None, :-1]).sum(1), (points < edges[-1]).sum()


def moved_far(proposals: Proposals, before: Array, after: Array) -> Array:
    """Which coordinates crossed a good part of their margin."""
    middle = len(_KNOT_LOGITS) // 2
    return abs(after - before) > (proposals.quantiles[:, middle + 1] - proposals.quantiles[:, middle - 1]) / 2


def accepts(uniform: Array, log_ratio: Array) -> Array:
    """False for a NaN, so a proposal that overflows is rejected."""
    return jnp.log(uniform) < log_ratio


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), if_true, if_false)


def _sweep(
    rng: RandomNumbers,
    position: Array,
    log_density: Callable[[Array], Array],
    propose: Callable[[Array, Array, Array], tuple[Array, Array]],
    order: Array,
    visits: int | Array,
) -> Array:
    uniforms = rng.uniform(len(order), 5)

    def visit(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Array, Array]:
        (position, density), (number, index, uniforms) = state, row
        # Visit −1 moves nothing: it scores the start, which saves compiling the density twice.
        candidate, log_correction = propose(position, index, uniforms[1:])
        candidate = jnp.where(number < 0, position, candidate)
        new_density = log_density(candidate)
        take = (number < 0) | accepts(uniforms[0], new_density - density + log_correction)
        return select(take, (candidate, new_density), state)

    start = position, jnp.zeros((), position.dtype)
    if is_for_accelerator() and isinstance(visits, int):
        numbers = jnp.arange(-1, visits)
        rows = numbers, order[numbers], uniforms[numbers]
        if scanned := as_kernel(lambda state, row: (visit(state, row), None), start, rows):
            return scanned[0][0]
    return lax.fori_loop(-1, visits, lambda at, state: visit(state, (at, order[at], uniforms[at])), start)[0]


def _quantiles(history: Array) -> Array:
    ranks = np.round(len(history) / (1 + np.exp(-_MEASURED_LOGITS)) - 0.5).astype(int)
    # Counting instead of sorting, which XLA cannot compile into the code of a loop.
    below = (history[None] < history[:, None]).sum(1)
    ordered = jnp.where(below[None] <= ranks[:, None, None], history[None], -jnp.inf).max(1)
    # The last term keeps the knots apart where a chain stood still.
    inner = ordered.T + 1e-3 * jnp.asarray(_MEASURED_LOGITS)[None, :]
    median = inner[:, len(ranks) // 2, None]
    reach = jnp.asarray(_TAIL_REACH)[None, :]
    lower, upper = median + reach * (inner[:, :1] - median), median + reach * (inner[:, -1:] - median)
    return jnp.concatenate([lower[:, ::-1], inner, upper], axis=1)


def _links(quantiles: Array, history: Array) -> Array:
    logits = jax.vmap(lambda draw: _logits(quantiles, draw)[0])(history)
    centred = logits - logits.mean(0)
    scaled = centred / jnp.sqrt((centred**2).sum(0) + 1e-12)
    correlations = (scaled[:, :, None] * scaled[:, None, :]).sum(0)
    return jnp.where(abs(correlations) > _LEAST_CORRELATION, correlations, 0)


def _follow(quantiles: Array, links: Array, position: Array, index: Array, value: Array) -> tuple[Array, Array]:
    """Each logit moves by its link times the leader's move, which the way back undoes. Also the log Jacobian."""
    knots, (logits, inverse_slopes) = jnp.asarray(_KNOT_LOGITS), _logits(quantiles, position)
    change = _piecewise_linear(value, quantiles[index], knots)[0] - logits[index]
    moved, slopes = jax.vmap(_piecewise_linear, (0, None, 0))(logits + links * change, knots, quantiles)
    return jnp.where(links != 0, moved, position), jnp.log(jnp.where(links != 0, inverse_slopes * slopes, 1).prod())


def _logits(quantiles: Array, position: Array) -> tuple[Array, Array]:
    return jax.vmap(_piecewise_linear, (0, 0, None))(position, quantiles, jnp.asarray(_KNOT_LOGITS))


def _with_entry(position: Array, index: Array, value: Array) -> Array:
    return jnp.where(jnp.arange(len(position)) == index, value, position)


def _propose(quantiles: Array, independent_share: Array, value: Array, uniforms: Array) -> tuple[Array, Array]:
    """A candidate, and log q(value | candidate) − log q(candidate | value)."""
    logits, noise = jnp.asarray(_KNOT_LOGITS), logit(uniforms[2])
    fresh, fresh_slope = _piecewise_linear(noise, logits, quantiles)
    position, inverse_slope = _piecewise_linear(value, quantiles, logits)
    log_correction = _log_logistic(position) - _log_logistic(noise) + jnp.log(inverse_slope * fresh_slope)
    spread = quantiles[-4] - quantiles[3]
    shortest = jnp.minimum(0.02 * spread, _SHORT_STEP)
    walked = value + shortest * (2 * spread / shortest) ** uniforms[1] * noise
    independent = uniforms[0] < independent_share
    return jnp.where(independent, fresh, walked), jnp.where(independent, log_correction, 0)


def _piecewise_linear(point: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    """Value and slope, continued in straight lines beyond the ends."""
    piece = (point > knots[1:-1]).sum()
    slope = (values[piece + 1] - values[piece]) / (knots[piece + 1] - knots[piece])
    return values[piece] + slope * (point - knots[piece]), slope


def _log_logistic(point: Array) -> Array:
    return point - 2 * nn.softplus(point)
