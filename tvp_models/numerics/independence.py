"""Metropolis steps on all unknowns at once, from a proposal that does not depend on the chain (Tierney, 1994).

Such proposals can be scored side by side, and the chain is then a walk over their importance weights. A point is a row
of real numbers followed by indicators. Every array has a fixed shape, so that many series can go under one `vmap`.
"""

import math
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from tvp_models.numerics import importance
from tvp_models.numerics.cholesky import semidefinite_root
from tvp_models.numerics.importance import Pool
from tvp_models.numerics.metropolis import select
from tvp_models.numerics.modes import MOST_MODES, Modes
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.wide import only_if, wide_scan

NEAR = 6  # of a round's points: the chain's own, and those that its local move may go to
_DF = 6  # of each part of a proposal

# A proposal's parts: those fitted to a pool; two defensive ones (Hesterberg, 1995); modes; and patches.
_MOST_FITTED, _PATCHES = 16, 8
_BROAD, _WIDE = _MOST_FITTED, _MOST_FITTED + 1
_MODES = slice(_WIDE + 1, _WIDE + 1 + MOST_MODES)
_PARTS = _MODES.stop + _PATCHES

BROAD_SPREAD, _BROAD_SHARE, _FIRST_BROAD_SHARE = 2.0, 0.02, 0.2
_WIDER, _WIDE_SHARE = 2.0, 0.07
_MODE_SHARE = 0.02  # for each of several, since a fit to few points can lose one for good
_MODE_WIDTH = 1.4  # a posterior of scales reaches further than the curvature at its top says
_PATCH_SHARE, _PATCH_WIDTH = 0.03, 0.5
_LEAST_CHANCE = 0.02
_PER_PART = 60
_QUICK_FIT, _CLOSE_FIT = (6, 3), (_MOST_FITTED, 10)  # the most parts, and the rounds of EM
_USUAL = np.isin(np.arange(_PARTS), np.r_[: _QUICK_FIT[0], _BROAD : _MODES.stop])  # only a close fit has the others


class Proposal(NamedTuple):
    """A mixture. In each part the real entries are Student's t, and the indicators independent."""

    shares: Float[Array, "parts"]
    centres: Float[Array, "parts reals"]
    roots: Float[Array, "parts reals reals"]  # lower triangular
    whiteners: Float[Array, "parts reals reals"]  # their inverses
    chances: Float[Array, "parts indicators"]

    def draw(self, rng: RandomNumbers, count: int) -> Float[Array, "points entries"]:
        reals, indicators = self.centres.shape[1], self.chances.shape[1]
        bounds = jnp.cumsum(self.shares)
        parts = (bounds[None, :] < bounds[-1] * rng.uniform(count, 1)).sum(1)
        chi_square = -2 * jnp.log(rng.uniform(count, _DF // 2).prod(1, keepdims=True))
        shocks = rng.normal(count, reals) * jnp.sqrt(_DF / chi_square)
        points = self.centres[parts] + (self.roots[parts] * shocks[:, None, :]).sum(2)
        return jnp.hstack([points, rng.uniform(count, indicators) < self.chances[parts]])

    def log_density(self, points: Float[Array, "points entries"]) -> Float[Array, "points"]:
        usual, rare = (jax.tree.map(itemgetter(parts), self) for parts in (_USUAL, ~_USUAL))
        of_rare = only_if(rare.shares.any(), lambda: rare.by_part(points).sum(0), jnp.zeros(len(points)))
        return jnp.log(usual.by_part(points).sum(0) + of_rare)

    def by_part(self, points: Float[Array, "points entries"]) -> Float[Array, "parts points"]:
        """Each part's share times its density. The tails are powers, so this needs no logs."""
        reals = self.centres.shape[1]
        whitened = self.whiteners @ (points.T[None, :reals] - self.centres[:, :, None])
        nearness = lax.rsqrt(1 + (whitened**2).sum(1) / _DF)
        constant = math.gamma((_DF + reals) / 2) / math.gamma(_DF / 2) / (_DF * math.pi) ** (reals / 2)
        heights = constant * self.shares * jnp.diagonal(self.whiteners, 0, 1, 2).prod(1)
        chances = self.chances[:, :, None]
        of_indicators = jnp.where(points.T[None, reals:] > 0, chances, 1 - chances).prod(1)
        return heights[:, None] * nearness ** (_DF + reals) * of_indicators


def first_proposals(modes: Modes, indicators: int, spread: float = BROAD_SPREAD) -> Proposal:
    """One for each series, in NumPy: mostly a part at each mode. `spread` is the sd of the rest."""
    series, _, reals = modes.points.shape
    proposals = _broad((series, _PARTS), reals, indicators, spread)
    move_modes(proposals, modes)
    spare = 1 - _FIRST_BROAD_SHARE - _MODE_SHARE * modes.counts[:, None]
    proposals.shares[:, _MODES] = _MODE_SHARE * modes.exist + spare * importance.normalised(modes.log_masses)
    proposals.shares[:, _BROAD] = 1 - proposals.shares[:, _MODES].sum(1)
    for part in proposals.centres, proposals.roots, proposals.whiteners:  # a refit takes its first guess from there
        part[modes.exist[:, 0], _WIDE] = part[modes.exist[:, 0], _MODES.start]
    return proposals


def move_modes(proposals: Proposal, modes: Modes) -> None:
    """Put these modes in the place of those that NumPy proposals have, one for each series."""
    roots = _MODE_WIDTH * np.linalg.cholesky(modes.covariances)
    proposals.centres[:, _MODES], proposals.roots[:, _MODES] = modes.points, roots
    proposals.whiteners[:, _MODES] = np.linalg.inv(roots)
    proposals.shares[:, _MODES] = _MODE_SHARE * modes.exist * (modes.counts[:, None] > 1)
    proposals.shares[:] /= np.maximum(proposals.shares.sum(1, keepdims=True), np.finfo(float).tiny)


def refitted(proposal: Proposal, pool: Pool, travels: Array, uniforms: Array) -> Proposal:
    """One that `travels` is stretched along the way that it came, or it would shrink before it arrives."""
    step = travels * (pool.points[:, : proposal.centres.shape[1]].mean(0) - proposal.centres[_WIDE])
    return _refitted(proposal, pool, pool.worth * jnp.outer(step, step), uniforms, *_QUICK_FIT)


def closely_refitted(proposal: Proposal, pool: Pool, heavy: Array, log_densities: Array, uniforms: Array) -> Proposal:
    """With more parts, and one at each `heavy` point that it would weigh most, in turn (Raftery and Bao, 2010)."""
    proposal = _refitted(proposal, pool, 0.0, uniforms, *_CLOSE_FIT)
    reals, narrowing = proposal.centres.shape[1], _PATCH_WIDTH / _WIDER
    shape = narrowing * proposal.roots[_WIDE], proposal.whiteners[_WIDE] / narrowing

    def patch(part: Array, proposal: Proposal) -> Proposal:
        worst = heavy[(log_densities - proposal.log_density(heavy)).argmax()]
        added = Proposal(jnp.asarray(_PATCH_SHARE), worst[:reals], *shape, _as_chances(worst[reals:]))
        others = proposal._replace(shares=(1 - _PATCH_SHARE) * proposal.shares)
        return jax.tree.map(lambda parts, new: parts.at[part].set(new), others, added)

    return lax.fori_loop(_MODES.stop, _PARTS, patch, proposal)


def neighbours(rng: RandomNumbers, proposal: Proposal, point: Array) -> Float[Array, "near entries"]:
    """The point and others that are exchangeable with it, so that a choice by density is exact (Tjelmeland, 2004)."""
    root = proposal.roots[_WIDE] * 10 ** (0.9 * rng.uniform() - 1.2)
    steps = rng.normal(NEAR, len(root)) @ root.T
    return point[None, :] + jnp.pad(steps - steps[:1], ((0, 0), (0, len(point) - len(root))))


def walk(log_densities: Array, log_proposals: Array, uniforms: Array) -> Int[Array, "steps"]:
    """Which of a round's points the chain holds after each independence step. A local move among the first precedes."""
    log_weights = log_densities - log_proposals
    start = (log_densities[:NEAR] - jnp.log(-jnp.log(uniforms[:NEAR]))).argmax()

    def step(held: tuple[Array, Array], offered: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        bar, log_weight, number = offered
        held = select(bar > held[0], (log_weight, number), held)
        return held, held[1]

    offers = log_weights - jnp.log(uniforms), log_weights, jnp.arange(len(log_weights), dtype=float)
    first = log_weights[start], start.astype(float)
    return wide_scan(step, first, tuple(part[NEAR:] for part in offers))[1].astype(int)


def _refitted(
    proposal: Proposal, pool: Pool, stretch: Array | float, uniforms: Array, most_parts: int, rounds: int
) -> Proposal:
    """By EM (Cappé et al., 2008), with as many parts as the pool is worth."""
    points, size, reals = jnp.asarray(pool.points), len(pool.points), proposal.centres.shape[1]
    weight = pool.worth / size
    guess = 0.1 * proposal.roots[_WIDE] @ proposal.roots[_WIDE].T + stretch
    whole = _fitted(points, jnp.full((1, size), weight), reals, guess, 1.0)
    covariance = whole.roots[0] @ whole.roots[0].T

    count = jnp.clip(pool.worth // _PER_PART, 1, most_parts)
    is_used = jnp.arange(most_parts) < count
    copies = jax.tree.map(lambda part: jnp.repeat(part, most_parts, 0), whole)._replace(shares=is_used / count)
    seeds = points[(size * uniforms[:most_parts]).astype(int), :reals]

    def improved(_: Array, parts: Proposal) -> Proposal:
        belonging = parts.by_part(points)
        return _fitted(points, weight * belonging / belonging.sum(0)[None, :], reals, covariance / 3, reals + 1.0)

    parts = select(count > 1, lax.fori_loop(0, rounds, improved, copies._replace(centres=seeds)), copies)
    is_mode = proposal.shares[_MODES] > 0
    at_modes = _MODE_SHARE * is_mode * (is_mode.sum() > 1)
    shares = (1 - _BROAD_SHARE - _WIDE_SHARE - at_modes.sum()) * parts.shares

    # The new parts take the first places. Those of the modes stay as they are, and the others get no share.
    chances = 0.1 + 0.8 * whole.chances
    broad = _broad((1,), reals, chances.shape[1], BROAD_SPREAD)._replace(shares=jnp.array([_BROAD_SHARE]))
    wide = Proposal(jnp.array([_WIDE_SHARE]), whole.centres, _WIDER * whole.roots, whole.whiteners / _WIDER, chances)
    rest = jax.tree.map(lambda part: part[_MODES.start :], proposal)
    rest = rest._replace(shares=jnp.pad(at_modes, (0, _PATCHES)), chances=jnp.repeat(chances, len(rest.shares), 0))
    unused = _broad((_MOST_FITTED - most_parts,), reals, chances.shape[1], BROAD_SPREAD)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), parts._replace(shares=shares), unused, broad, wide, rest)


def _fitted(points: Array, weights: Float[Array, "parts points"], reals: int, guess: Array, worth: float) -> Proposal:
    """A part for each row of weights. Its covariance leans to `guess`, as if that were `worth` so many points."""
    totals = weights.sum(1)
    means = weights @ points / jnp.maximum(totals, 1e-100)[:, None]
    deviations = points.T[None, :reals] - means[:, :reals, None]
    squares = (weights[:, None, :] * deviations) @ deviations.mT + worth * guess[None]
    covariances = squares / (totals + worth)[:, None, None]
    roots, whiteners = jax.vmap(lambda covariance: semidefinite_root(covariance, jnp.eye(reals)))(covariances)
    return Proposal(totals / totals.sum(), means[:, :reals], roots, whiteners, _as_chances(means[:, reals:]))


def _broad(shape: tuple[int, ...], reals: int, indicators: int, spread: float) -> Proposal:
    """Parts about the starting values, without a share. They are NumPy's."""
    roots = np.tile(spread * np.eye(reals), (*shape, 1, 1))
    arrays = np.zeros(shape), np.zeros((*shape, reals)), roots, roots / spread**2, np.full((*shape, indicators), 0.5)
    return Proposal._make(arrays)


def _as_chances(means: Array) -> Array:
    return jnp.clip(means, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
