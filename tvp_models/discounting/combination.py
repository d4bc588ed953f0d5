"""Dynamic subset combination, a row at a time.

Each discount γ ranks the candidates by their discounted past scores. Each size ψ pools the best ψ of such a ranking.
The pool whose scores, discounted by δ, are highest gives the forecast.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from tvp_models.discounting.metrics import METRICS, Portfolio
from tvp_models.discounting.passes import Row
from tvp_models.discounting.ranking import median, rank

# Pools of the same candidates differ by the order of their sums. That must not decide between them.
_ROUNDING = 1e-13


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rules:
    gammas: Float[np.ndarray, "gamma"]
    delta: float
    forced: Bool[np.ndarray, "candidate"]
    burn_ins: tuple[int, int]  # the positions from which the candidates, and the pools, are scored
    portfolio: Portfolio
    psis: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    metric: str = dataclasses.field(metadata={"static": True})
    equal_weight: bool = dataclasses.field(metadata={"static": True})
    is_vectorized: bool = dataclasses.field(metadata={"static": True})


class DiscountedScores(NamedTuple):
    candidate_score: Float[Array, "gamma candidate"]  # NaN until the candidate enters
    pool_score: Float[Array, "gamma psi"]


class Choice(NamedTuple):
    """One row's forecast, or NaN."""

    mean: Float[Array, ""]
    variance: Float[Array, ""]
    gamma: Float[Array, ""]
    psi: Float[Array, ""]
    selected: Bool[Array, "candidate"]


def start(gammas: int, candidates: int, psis: int) -> DiscountedScores:
    return DiscountedScores._make([np.full((gammas, candidates), np.nan), np.zeros((gammas, psis))])


def step(
    rules: Rules, known: DiscountedScores, latest: DiscountedScores, row: Row, mean: Array, variance: Array
) -> tuple[DiscountedScores, Choice]:
    """Combine one row's forecasts by the `known` scores, and only then add their scores on y to the `latest`.

    A candidate whose mean is NaN sits the row out.
    """
    candidates_from, pools_from = rules.burn_ins
    nan = jnp.float64(jnp.nan)
    no_choice = Choice(nan, nan, nan, nan, jnp.zeros(len(mean), bool))
    has_forecast = (row.position >= candidates_from) & ~jnp.isnan(mean).all()
    scores, choice = lax.cond(
        has_forecast, lambda: _combine(rules, known, latest, row.y, mean, variance), lambda: (latest, no_choice)
    )
    is_early = row.position < pools_from
    choice = jax.tree.map(functools.partial(jnp.where, is_early), no_choice, choice)
    return scores._replace(pool_score=jnp.where(is_early, 0, scores.pool_score)), choice


def _combine(
    rules: Rules, known: DiscountedScores, latest: DiscountedScores, y: Array, mean: Array, variance: Array
) -> tuple[DiscountedScores, Choice]:
    present = ~jnp.isnan(mean)
    known_scores = _with_newcomers(rules, known.candidate_score, present)
    latest_scores = known_scores if latest is known else _with_newcomers(rules, latest.candidate_score, present)

    # Far from zero, the rounding of the pools' means would decide between equal pools. A return has a true zero.
    origin = 0.0 if rules.metric == "returns" else mean[jnp.argmin(jnp.where(present, variance, jnp.inf))]
    y, mean = y - origin, mean - origin
    terms = jnp.where(present[:, None], jnp.c_[jnp.ones_like(mean), 1 / variance, mean / variance], 0)
    means, variances, order = _for_each_gamma(rules, lambda score: _pools(rules, score, present, terms), known_scores)

    best = known.pool_score.max()
    leader = jnp.divmod(jnp.argmax(known.pool_score >= best - _ROUNDING * abs(best)), len(rules.psis))
    gamma, psi = rules.gammas[leader[0]], jnp.array(rules.psis, float)[leader[1]]
    members = jnp.zeros_like(present).at[order[leader[0]]].set(jnp.arange(order.shape[1]) < psi)
    choice = Choice(origin + means[leader], variances[leader], gamma, psi, members & present)

    score = METRICS[rules.metric]
    earned = score(y, mean, variance, rules.portfolio)
    # An absence earns the row's median score, so it neither helps nor harms.
    earned = lax.cond(present.all(), lambda: earned, lambda: jnp.where(present, earned, median(earned, present)))
    candidate_score = rules.gammas[:, None] * (latest_scores + earned)
    pool_score = rules.delta * (latest.pool_score + score(y, means, variances, rules.portfolio))
    unscored, scored = DiscountedScores(latest_scores, latest.pool_score), DiscountedScores(candidate_score, pool_score)
    return jax.tree.map(functools.partial(jnp.where, jnp.isnan(y)), unscored, scored), choice


def _with_newcomers(rules: Rules, scores: Float[Array, "gamma candidate"], present: Array) -> Array:
    """They start in the middle of the field."""
    entered = ~jnp.isnan(scores[0])
    is_new = present & ~entered

    def admit(_: Array, scores: Array) -> Array:
        middle = _for_each_gamma(rules, lambda score: median(score, entered), scores)
        return jnp.where(is_new, jnp.where(entered.any(), middle[:, None], 0), scores)

    # Once or not at all. Under vmap a `cond` would take the medians in every row.
    return lax.fori_loop(0, is_new.any().astype(int), admit, scores)


def _for_each_gamma(rules: Rules, function: Callable[[Array], PyTree], scores: Array) -> PyTree:
    """On cores one at a time, so that what is being sorted stays in the processor's cache."""
    return jax.vmap(function)(scores) if rules.is_vectorized else lax.map(function, scores)


def _pools(rules: Rules, score: Array, present: Array, terms: Float[Array, "candidate 3"]) -> tuple[Array, ...]:
    """For one γ, each ψ's logarithmic pool, M = V Σ wᵢμᵢ/vᵢ and V = 1 / Σ wᵢ/vᵢ, and the ranking behind them."""
    order = rank(jnp.where(present, jnp.where(rules.forced, jnp.inf, score), -jnp.inf), rules.psis)[: max(rules.psis)]
    if rules.equal_weight:
        sums = _leading_sums(terms[order], rules.psis)
    else:
        sums = _leading_sums((_softmax(score, present)[:, None] * terms)[order], rules.psis)
        # Every other pool holds the best candidate. Beside that one, the forced ones' weights may all be zero.
        only_forced = jnp.array(rules.psis)[:, None] == rules.forced.sum()
        sums = jnp.where(only_forced, _softmax(score, rules.forced) @ terms, sums)
    weight, precision, pull = sums.T
    return pull / precision, weight / precision, order


def _softmax(score: Array, among: Array | np.ndarray) -> Array:
    """Relative to the largest weight, so that they are finite on any scale."""
    score = jnp.where(among, score, -jnp.inf)
    return jnp.exp(score - score.max())


def _leading_sums(terms: Float[Array, "place 3"], sizes: tuple[int, ...]) -> Float[Array, "psi 3"]:
    """The sum of the first ψ terms for each ψ. Summing between the sizes first spares a long cumulative sum."""
    ends, position = np.unique(sizes, return_inverse=True)
    stretch = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    return jax.ops.segment_sum(terms, stretch, len(ends), indices_are_sorted=True).cumsum(0)[position]
