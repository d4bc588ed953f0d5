"""Dynamic subset combination, a row at a time.

Each discount γ ranks the candidates by their discounted past scores. Each size ψ pools the best ψ of such a ranking.
The pool whose own scores, discounted by δ, are highest gives the forecast.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tvp_models.discounting.metrics import METRICS, Portfolio
from tvp_models.discounting.ranking import rank

# Pools of the same candidates differ by the order of their sums. That must not decide between them.
_ROUNDING = 1e-13


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rules:
    gammas: Float[Array, "gamma"]
    delta: float
    forced: Bool[Array, "candidate"]
    portfolio: Portfolio
    psis: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    metric: str = dataclasses.field(metadata={"static": True})
    equal_weight: bool = dataclasses.field(metadata={"static": True})


class DiscountedScores(NamedTuple):
    candidate_score: Float[Array, "gamma candidate"]  # NaN until the candidate enters
    pool_score: Float[Array, "gamma psi"]


class Choice(NamedTuple):
    """One row's forecast. By default there is none."""

    mean: float = np.nan
    variance: float = np.nan
    gamma: float = np.nan
    psi: float = np.nan
    members: Int[np.ndarray, "member"] = np.zeros(0, int)


def start(rules: Rules) -> DiscountedScores:
    gammas = len(rules.gammas)
    return DiscountedScores(jnp.full((gammas, len(rules.forced)), jnp.nan, float), jnp.zeros((gammas, len(rules.psis))))


def forget_pools(discounted: DiscountedScores) -> DiscountedScores:
    return discounted._replace(pool_score=jnp.zeros_like(discounted.pool_score))


def step(
    rules: Rules, known: DiscountedScores, latest: DiscountedScores, mean: Array, variance: Array, y: float
) -> tuple[DiscountedScores, Choice]:
    """Combine one row's forecasts by the `known` scores, and only then add their scores on y to the `latest`.

    A candidate whose mean is NaN sits the row out.
    """
    present = ~np.isnan(np.asarray(mean))
    if not present.any():
        return latest, Choice()
    known, latest = _admit(known, present), _admit(latest, present)
    scores, pool_score, leader, order = _choose(rules, known, latest.pool_score, mean, variance, y)
    pooled_mean, pooled_variance, gamma, psi = np.asarray(leader)
    members = np.asarray(order)[: min(int(psi), np.count_nonzero(present))]
    choice = Choice(pooled_mean, pooled_variance, gamma, psi, members)
    if np.isnan(y):
        return latest, choice
    if not present.all():  # an absence earns the row's median score, so it neither helps nor harms
        scores = np.where(present, scores, np.median(np.asarray(scores)[present]))
    return DiscountedScores(_discount(latest.candidate_score, scores, rules.gammas), pool_score), choice


def _admit(discounted: DiscountedScores, present: np.ndarray) -> DiscountedScores:
    """Newcomers start in the middle of the field."""
    entered = ~np.isnan(np.asarray(discounted.candidate_score)[0])
    if not (entrants := present & ~entered).any():
        return discounted
    scores = np.array(discounted.candidate_score)
    scores[:, entrants] = np.median(scores[:, entered], axis=1, keepdims=True) if entered.any() else 0
    return discounted._replace(candidate_score=jnp.asarray(scores))


@jax.jit
def _discount(past: Array, scores: Array, gammas: Array) -> Array:
    return gammas[:, None] * (past + scores)


@jax.jit
def _choose(
    rules: Rules, known: DiscountedScores, pool_score: Array, mean: Array, variance: Array, y: Array
) -> tuple[Array, ...]:
    """The row's scores of the candidates; the pools' new scores; the leader's mean, variance, γ, ψ; its ranking."""
    present = ~jnp.isnan(mean)
    # Far from zero, the rounding of the pools' means would decide between equal pools. A return has a true zero.
    origin = 0.0 if rules.metric == "returns" else mean[jnp.argmin(jnp.where(present, variance, jnp.inf))]
    y, mean = y - origin, mean - origin
    terms = jnp.where(present[:, None], jnp.c_[jnp.ones_like(mean), 1 / variance, mean / variance], 0)
    # One γ at a time, so that what is being sorted stays in the processor's cache.
    means, variances, order = lax.map(lambda score: _pools(rules, score, present, terms), known.candidate_score)
    past, score = known.pool_score, METRICS[rules.metric]
    gamma, psi = jnp.divmod(jnp.argmax(past >= past.max() - _ROUNDING * abs(past.max())), len(rules.psis))
    return (
        score(y, mean, variance, rules.portfolio),
        rules.delta * (pool_score + score(y, means, variances, rules.portfolio)),
        jnp.array([origin + means[gamma, psi], variances[gamma, psi], rules.gammas[gamma], jnp.array(rules.psis)[psi]]),
        order[gamma],
    )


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


def _softmax(score: Array, among: Array) -> Array:
    """Relative to the largest weight, so that they are finite on any scale."""
    score = jnp.where(among, score, -jnp.inf)
    return jnp.exp(score - score.max())


def _leading_sums(terms: Float[Array, "place 3"], sizes: tuple[int, ...]) -> Float[Array, "psi 3"]:
    """The sum of the first ψ terms for each ψ. Summing between the sizes first spares a long cumulative sum."""
    ends, position = np.unique(sizes, return_inverse=True)
    stretch = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    return jax.ops.segment_sum(terms, stretch, len(ends), indices_are_sorted=True).cumsum(0)[position]
