"""Fitting each series' proposal, by repeated importance sampling from its modes on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.inference.block.scoring import ROUND, Scorer
from tvp_models.inference.lanes import SHORT_CALLS, put, take
from tvp_models.numerics import independence
from tvp_models.numerics.independence import NEAR, POOL, Pool, Proposal
from tvp_models.numerics.modes import Modes, find_modes
from tvp_models.numerics.random_numbers import RandomNumbers, make_key, subkey, with_rng

MOST_ROUNDS = 24
WARM_UP_STREAM = 0  # of a seed's random numbers. Chains have the further ones


class Round(NamedTuple):
    """Of each lane: points to score, the proposal's log density at them, and a spare uniform for each."""

    points: np.ndarray
    log_proposals: np.ndarray
    uniforms: np.ndarray


class Tuning(NamedTuple):
    """NumPy arrays, which change in place. They have a leading axis of series, or are of one."""

    proposal: Proposal
    pool: Pool
    modes: Modes
    rounds: np.ndarray
    efficiency: np.ndarray  # the effective share of a round's points

    @classmethod
    def from_modes(cls, scorer: Scorer, spread: float = independence.BROAD_SPREAD) -> "Tuning":
        """`spread` is the sd of the proposal's part that is at no mode."""
        count, (reals, indicators, *_) = len(scorer.group), scorer.sizes
        modes = find_modes(scorer.over_reals(np.arange(count)), count, reals)
        pool = Pool(np.zeros((count, POOL, reals + indicators)), np.zeros(count))  # type: ignore[arg-type]
        proposal = independence.first_proposals(modes, indicators, spread)
        return cls(proposal, pool, modes, np.zeros(count, int), np.zeros(count))

    def importance_sample(self, scorer: Scorer, series: np.ndarray) -> tuple[Round, np.ndarray]:
        """A round for each of these series, and its log densities."""
        streams = np.column_stack([np.full(len(series), WARM_UP_STREAM), self.rounds[series]])
        nowhere = np.full((len(series), self.pool.points.shape[-1]), np.nan)
        proposed = next_rounds(scorer, series, take(self.proposal, series), nowhere, streams)
        return proposed, scorer.of_rounds(series, proposed.points)

    def learn(self, scorer: Scorer, series: np.ndarray, proposed: Round, log_weights: np.ndarray) -> None:
        arguments = *take((self.proposal, self.pool), series), proposed.points, log_weights, proposed.uniforms
        tuned = scorer.group.lanes.map(independence.tuned, (), arguments, width=SHORT_CALLS)
        put((self.proposal, self.pool), series, tuned)
        self.rounds[series] += 1


def next_rounds(
    scorer: Scorer, series: np.ndarray, proposals: Proposal, points: np.ndarray, streams: np.ndarray
) -> Round:
    """For each lane. One that stands at a point, and not at NaN, starts its round with that and its neighbours."""
    arguments = proposals, points, scorer.group.seeds[series], streams
    return Round(*scorer.group.lanes.map(next_round, (), arguments, width=SHORT_CALLS))


def next_round(proposal: Proposal, point: Array, seed: Array, stream: Array) -> tuple[Array, Array, Array]:
    def propose(rng: RandomNumbers) -> tuple[Array, Array, Array]:
        points, near = proposal.draw(rng, ROUND), independence.neighbours(rng, proposal, point)
        points = points.at[:NEAR].set(jnp.where(jnp.isnan(near).any(), points[:NEAR], near))
        return points, proposal.log_density(points), rng.uniform(ROUND)

    return with_rng(subkey(subkey(make_key(seed), stream[0]), stream[1]), propose)
