"""The collapsed Gibbs sweep.

1. Scales move one at a time on the Kalman likelihood, with the states integrated out.
2. Paths of log variances take a Hamiltonian step on the same likelihood.
3. The states are drawn, and each part makes its own moves given them.
4. Hyperparameters move, and with them the scales again, now with the states' shocks held fixed.

Step 4 needs no filter pass, and it is all that a scale near zero needs. Warm-up finds the scales that it fails to move,
and step 1 spends its passes on those.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from tvp_models.data.arrays import Arrays
from tvp_models.inference.target import VOLATILITY, Target
from tvp_models.numerics import metropolis
from tvp_models.numerics.hamiltonian import Leapfrog, hamiltonian_step, tune_leapfrog, untuned_leapfrog
from tvp_models.numerics.kalman import Paths, unroll
from tvp_models.numerics.noise import Noise, with_noise
from tvp_models.priors.sites import Move, Quantity, Sites, Values

_CHEAP_ROUNDS = 4
_SPARE_PASSES = 6


class GibbsState(NamedTuple):
    values: Values
    paths: Paths
    proposals: metropolis.Proposals
    immobility: Array  # for each coordinate, the share of sweeps in which step 4 did not move it far
    leapfrog: Leapfrog
    tuned_sweeps: Array


@dataclass(frozen=True)
class Gibbs:
    target: Target

    most_thinning = 50

    @property
    def default_warmup(self) -> int:
        return 1000 if self.target.component.changes_in_time else 500

    def init(self, key: Array, data: Arrays) -> GibbsState:
        values = with_noise(key, lambda noise: self.target.start(noise, data))
        states = self.target.define(Sites.at(values), data).states
        paths = unroll(states, jnp.zeros_like(states.initial_mean), jnp.zeros_like(states.design))
        coordinates, smooth = (_flat(self._moved_by(move, values, data)) for move in (Move.COORDINATE, self._smooth))
        tuning = metropolis.untuned_proposals(coordinates), jnp.ones_like(coordinates), untuned_leapfrog(smooth)
        return GibbsState(values, paths, *tuning, jnp.zeros((), int))

    def step(self, key: Array, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        """One sweep. It leaves the posterior invariant unless `tune` is true, and never reads the old paths."""

        def sweep(noise: Noise) -> GibbsState:
            collapsed = self.move_by_gradient(noise, self.move_collapsed(noise, state, data), data, tune)
            drawn = self.move_given_paths(noise, collapsed, data)
            moved = self.move_given_shocks(noise, drawn, data)
            return lax.cond(tune, lambda: self._tune(noise, moved, drawn.values, data), lambda: moved)

        return with_noise(key, sweep)

    def record(self, state: GibbsState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        return self.target.record(state.values, data, state.paths), {}

    def move_collapsed(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        names = self._moved_by(Move.COLLAPSED, state.values, data)
        if not names:
            return state
        indices = jnp.asarray(self._indices(names, state.values, data))
        chances = jnp.minimum(state.immobility[indices] ** 3 + _SPARE_PASSES / 2 / len(indices), 1)
        picks, visits = metropolis.random_order(noise, jnp.tile(chances, 2))
        order = jnp.tile(indices, 2)[picks]
        return self._visit(noise, state, data, lambda values: self.target.log_likelihood(values, data), order, visits)

    def move_by_gradient(self, noise: Noise, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        moved = self._moved_by(self._smooth, state.values, data)
        if not moved:
            return state
        position, unravel = ravel_pytree(moved)

        def log_density(flat: Array) -> Array:
            values = state.values | unravel(flat)
            return self.target.log_prior(values, data, self._smooth) + self.target.log_likelihood(values, data)

        outcome = hamiltonian_step(noise, position, state.leapfrog, log_density)
        leapfrog = metropolis.select(tune, tune_leapfrog(state.leapfrog, outcome, state.tuned_sweeps), state.leapfrog)
        return state._replace(values=state.values | unravel(outcome.position), leapfrog=leapfrog)

    def move_given_paths(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        paths = self.target.draw_paths(noise, state.values, data)
        return state._replace(values=self.target.update_given_paths(noise, state.values, data, paths), paths=paths)

    def move_given_shocks(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        def visit(names: list[str], likelihood: Callable[[Values], Array] | None) -> GibbsState:
            if not names:
                return state
            order = jnp.asarray(np.tile(self._indices(names, state.values, data), _CHEAP_ROUNDS))
            return self._visit(noise, state, data, likelihood, order, len(order))

        hyperparameters = list(self._moved_by(Move.HYPER, state.values, data))
        if self.target.component.changes_in_time:
            return visit(hyperparameters, None)
        collapsed = self._moved_by(Move.COLLAPSED, state.values, data)
        scales = [name for name in collapsed if not name.startswith(f"{VOLATILITY}.")]
        moved = visit(hyperparameters + scales, self.target.likelihood_given_shocks(state.values, data, state.paths))
        states = self.target.define(Sites.at(moved.values), data).states
        return moved._replace(paths=unroll(states, state.paths.initial_shock, state.paths.shocks))

    @property
    def _smooth(self) -> Move:
        """A global scale and its local ones hold each other in place, so they take the Hamiltonian step together."""
        return Move.GRADIENT | Move.COLLAPSED if self.target.component.changes_in_time else Move.GRADIENT

    def _visit(
        self,
        noise: Noise,
        state: GibbsState,
        data: Arrays,
        log_likelihood: Callable[[Values], Array] | None,
        order: Array,
        visits: Array | int,
    ) -> GibbsState:
        position, unravel = ravel_pytree(self._moved_by(Move.COORDINATE, state.values, data))

        def log_density(flat: Array) -> Array:
            values = state.values | unravel(flat)
            log_prior = self.target.log_prior(values, data, Move.COORDINATE)
            return log_prior + log_likelihood(values) if log_likelihood else log_prior

        position = metropolis.coordinate_sweep(noise, position, state.proposals, log_density, order, visits)
        return state._replace(values=state.values | unravel(position))

    def _tune(self, noise: Noise, state: GibbsState, earlier: Values, data: Arrays) -> GibbsState:
        before, after = (_flat(self._moved_by(Move.COORDINATE, values, data)) for values in (earlier, state.values))
        stayed = ~metropolis.moved_far(state.proposals, before, after)
        return state._replace(
            proposals=metropolis.tune_proposals(noise, state.proposals, after, state.tuned_sweeps),
            immobility=state.immobility + 0.02 * (stayed - state.immobility),
            tuned_sweeps=state.tuned_sweeps + 1,
        )

    def _moved_by(self, move: Move, values: Values, data: Arrays) -> Values:
        return self.target.declare(Sites.at(values), data).values(move)

    def _indices(self, names: Collection[str], values: Values, data: Arrays) -> np.ndarray:
        """Where the named sites lie in the flat vector of all coordinates."""
        coordinates = self._moved_by(Move.COORDINATE, values, data)
        return np.flatnonzero(
            np.concatenate([np.full(values[name].size, name in names) for name in sorted(coordinates)])
        )


def _flat(values: Values) -> Array:
    return ravel_pytree(values)[0].astype(float)
