"""Fitting each series' proposal, by repeated importance sampling from its modes on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.inference.block.scoring import ROUND, Scorer
from tvp_models.inference.lanes import put, take
from tvp_models.numerics import importance, independence
from tvp_models.numerics.importance import Pool
from tvp_models.numerics.independence import NEAR, Proposal
from tvp_models.numerics.modes import Modes, find_modes
from tvp_models.numerics.random_numbers import RandomNumbers, make_key, subkey, with_rng

MOST_ROUNDS = 24
POOL = 768  # points that a proposal is fitted to
_FORGETTING = 0.95  # of a pool, with each round
_FEWEST_TO_FIT = 25  # effective points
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
        pool = Pool(np.zeros((count, POOL, reals + indicators)), np.zeros(count))
        proposal = independence.first_proposals(modes, indicators, spread)
        return cls(proposal, pool, modes, np.zeros(count, int), np.zeros(count))

    def importance_sample(self, scorer: Scorer, series: np.ndarray) -> tuple[Round, np.ndarray]:
        """A round for each of these series, and its log densities."""
        streams = np.column_stack([np.full(len(series), WARM_UP_STREAM), self.rounds[series]])
        nowhere = np.full((len(series), self.pool.points.shape[-1]), np.nan)
        proposed = next_rounds(scorer, series, take(self.proposal, series), nowhere, streams)
        return proposed, scorer.of_rounds(series, proposed.points)

    def learn(self, scorer: Scorer, series: np.ndarray, proposed: Round, log_weights: np.ndarray) -> None:
        """Take in a round, and fit the proposals again. Each round counts by its effective size."""
        proposals, pool = take((self.proposal, self.pool), series)
        earlier = np.repeat(_FORGETTING * pool.worth[:, None] / POOL, POOL, 1)
        weights = np.hstack([earlier, importance.in_effective_points(importance.truncated(log_weights))])
        pool = Pool.of(np.hstack([pool.points, proposed.points]), weights, POOL, proposed.uniforms[:, -1])
        put(self.pool, series, pool)
        if (travels := pool.worth < 2 * _FEWEST_TO_FIT).any():  # towards the posterior, by tempered weights
            weights = importance.tempered(log_weights[travels], _FEWEST_TO_FIT)
            put(pool, travels, Pool.of(proposed.points[travels], weights, POOL, proposed.uniforms[travels, -1]))
        arguments = proposals, pool, travels, proposed.uniforms
        refitted = scorer.group.lanes.map_briefly(independence.refitted, arguments)
        put(self.proposal, series[pool.worth > 0], take(refitted, pool.worth > 0))
        self.rounds[series] += 1


def next_rounds(
    scorer: Scorer, series: np.ndarray, proposals: Proposal, points: np.ndarray, streams: np.ndarray
) -> Round:
    """For each lane. One that stands at a point, and not at NaN, starts its round with that and its neighbours."""
    arguments = proposals, points, scorer.group.seeds[series], streams
    return Round(*scorer.group.lanes.map_briefly(next_round, arguments))


def next_round(proposal: Proposal, point: Array, seed: Array, stream: Array) -> tuple[Array, Array, Array]:
    def propose(rng: RandomNumbers) -> tuple[Array, Array, Array]:
        points, near = proposal.draw(rng, ROUND), independence.neighbours(rng, proposal, point)
        points = points.at[:NEAR].set(jnp.where(jnp.isnan(near).any(), points[:NEAR], near))
        return points, proposal.log_density(points), rng.uniform(ROUND)

    return with_rng(subkey(subkey(make_key(seed), stream[0]), stream[1]), propose)
