"""The collapsed Gibbs sweep.

0. Constant coefficients and their prior's sites move, with the states integrated out. Steps 1 to 3 hold them fixed.
1. Scales and indicators move one at a time on the Kalman likelihood, with the states integrated out.
2. Paths of log variances, and the scales with them, take a Hamiltonian step on the same likelihood.
3. The states are drawn, and each part makes its own moves given them.
4. Hyperparameters move, and with them the scales again, now with the states' shocks held fixed.

Step 4 needs no filter pass, and it is all that a scale near zero needs. Warm-up finds the scales that it fails to move,
and step 1 spends its passes on those.

For counts the states follow from the sites (see `target`), so nothing is held fixed: steps 1 and 2 move everything.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from tvp_models.components.base import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.target import VOLATILITY, Target
from tvp_models.numerics import metropolis
from tvp_models.numerics.hamiltonian import Leapfrog, hamiltonian_step, tune_leapfrog, untuned_leapfrog
from tvp_models.numerics.kalman import unroll
from tvp_models.numerics.noise import Noise, with_noise
from tvp_models.numerics.plateaus import stretch
from tvp_models.numerics.static_regression import CoefficientPrior, Coefficients
from tvp_models.observation.families import Gaussian
from tvp_models.priors.sites import Move, Quantity, Sites, Values

_CHEAP_ROUNDS = 4
_SPARE_PASSES = 6
_FEW_TERMS = 12
_CROWDED_PLATEAU = 25  # fewer entries do not hold their pole back enough to pay for a joint move
_BESIDE_GRADIENTS = 0.3  # of the passes that a scale would get, if the Hamiltonian step moves it too

LogLikelihood = Callable[[Values], Array]


class GibbsState(NamedTuple):
    values: Values
    latent: Latent
    proposals: metropolis.Proposals
    immobility: Array  # for each coordinate, the share of sweeps in which step 4 did not move it far
    leapfrog: Leapfrog
    anchor: Array | None  # for counts, the signal about which their likelihood is approximated
    tuned_sweeps: Array


@dataclass(frozen=True)
class Gibbs:
    target: Target
    path_length: float = 3.5  # of the Hamiltonian step

    most_thinning = 50

    @property
    def default_warmup(self) -> int:
        target = self.target
        if target.component.has_only_scales and target.family == Gaussian() and not target.volatility.changes_in_time:
            return 300  # the proposals are all there is to tune, and are fitted twice by then
        return 1000 if target.component.changes_in_time else 500

    def init(self, key: Array, data: Arrays) -> GibbsState:
        values = with_noise(key, lambda noise: self.target.start(noise, data))
        shapes = jax.eval_shape(lambda: self.target.draw_latent(Noise(key, None), values, data))
        latent = jax.tree.map(jnp.zeros_like, shapes)
        coordinates = _flat(self._moved_by(Move.COORDINATE, values, data))
        leapfrog = untuned_leapfrog(_flat(self._moved_by(self._smooth, values, data)))
        tuning = metropolis.untuned_proposals(coordinates), jnp.ones_like(coordinates), leapfrog, data.anchor
        return GibbsState(values, latent, *tuning, jnp.zeros((), int))

    def step(self, key: Array, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        """One sweep. It leaves the posterior invariant unless `tune` is true, and never reads the old paths."""
        data = data._replace(anchor=state.anchor)

        def sweep(noise: Noise) -> GibbsState:
            collapsed = self.move_collapsed(noise, self.move_static(noise, state, data), data)
            drawn = self.move_given_paths(noise, self.move_by_gradient(noise, collapsed, data, tune), data)
            moved = self.move_given_shocks(noise, drawn, data)
            return lax.cond(tune, lambda: self._tune(noise, moved, drawn.values, data), lambda: moved)

        return with_noise(key, sweep)

    def record(self, state: GibbsState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        return self.target.record(state.values, data, state.latent), {}

    def move_static(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        if self._held(state) is None:
            return state
        evidence = self.target.define(Sites.at(state.values), data).evidence()

        def prior(values: Values, room: int | None = None) -> CoefficientPrior:
            regression = self.target.define(replace(Sites.at(values), room=room), data).regression
            assert regression
            return regression.prior

        def likelihood(values: Values) -> Array:
            included = _flat(self._moved_by(Move.STATIC_FLIP, values, data))
            if len(included) <= _FEW_TERMS:
                return evidence.log_marginal(prior(values))
            few, many = (lambda room=room: evidence.log_marginal(prior(values, room)) for room in (_FEW_TERMS, None))
            return lax.cond(included.sum() <= _FEW_TERMS, few, many)

        values = flip_indicators(noise, self.target, state.values, data, Move.STATIC_FLIP, likelihood)
        scales = self._moved_by(Move.STATIC, values, data)
        state = self._visit_each(noise, state._replace(values=values), data, likelihood, scales, rounds=2)
        state = self._stretch(noise, state, data, likelihood, scales)
        return state._replace(latent=state.latent._replace(coefficients=evidence.draw(noise, prior(state.values))))

    def move_collapsed(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        held, counts = self._held(state), self.target.family.is_count

        def likelihood(values: Values) -> Array:
            return self.target.log_likelihood(values, data, held)

        flipped = Move.DISCRETE if counts else Move.FLIP
        state = state._replace(values=flip_indicators(noise, self.target, state.values, data, flipped, likelihood))
        names = self._moved_by(Move.COLLAPSED | Move.STATIC if counts else Move.COLLAPSED, state.values, data)
        if not names:
            return state
        indices = jnp.asarray(self._indices(names, state.values, data))
        share = _BESIDE_GRADIENTS if self.target.volatility.changes_in_time else 1
        chances = jnp.minimum(share * state.immobility[indices] ** 3 + _SPARE_PASSES / 2 / len(indices), 1)
        picks, visits = metropolis.random_order(noise, jnp.tile(chances, 2))
        state = self._visit(noise, state, data, likelihood, jnp.tile(indices, 2)[picks], visits)
        return self._stretch(noise, state, data, likelihood, names)

    def move_by_gradient(self, noise: Noise, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        if not self._moved_by(Move.GRADIENT, state.values, data):
            return state
        position, unravel = ravel_pytree(self._moved_by(self._smooth, state.values, data))

        def log_density(flat: Array) -> Array:
            values = state.values | unravel(flat)
            likelihood = self.target.log_likelihood(values, data, self._held(state))
            return self.target.log_prior(values, data, self._smooth) + likelihood

        outcome = hamiltonian_step(noise, position, state.leapfrog, log_density, self.path_length)
        leapfrog = metropolis.select(tune, tune_leapfrog(state.leapfrog, outcome, state.tuned_sweeps), state.leapfrog)
        return state._replace(values=state.values | unravel(outcome.position), leapfrog=leapfrog)

    def move_given_paths(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        state = state._replace(latent=self.target.draw_latent(noise, state.values, data, self._held(state)))
        if self.target.family.is_count:
            return state
        return state._replace(values=self.target.update_given_paths(noise, state.values, data, state.latent))

    def move_given_shocks(self, noise: Noise, state: GibbsState, data: Arrays) -> GibbsState:
        hyperparameters = list(self._moved_by(Move.HYPER, state.values, data))
        likelihood = self.target.likelihood_given_shocks(state.values, data, state.latent)
        if likelihood is None:
            return self._visit_each(noise, state, data, None, hyperparameters, _CHEAP_ROUNDS)
        collapsed = self._moved_by(Move.COLLAPSED, state.values, data)
        scales = [name for name in collapsed if not name.startswith(f"{VOLATILITY}.")]
        moved = self._visit_each(noise, state, data, likelihood, hyperparameters + scales, _CHEAP_ROUNDS)
        states, paths = self.target.define(Sites.at(moved.values), data).model.states, state.latent.paths
        return moved._replace(latent=state.latent._replace(paths=unroll(states, paths.initial_shock, paths.shocks)))

    @property
    def _smooth(self) -> Move:
        """Scales and paths of log variances hold each other in place, so they take the Hamiltonian step together."""
        has_paths = self.target.component.changes_in_time or self.target.volatility.changes_in_time
        move = Move.GRADIENT | Move.COLLAPSED if has_paths else Move.GRADIENT
        return move | Move.BY_PART if self.target.family.is_count else move

    def _held(self, state: GibbsState) -> Coefficients | None:
        return None if self.target.family.is_count else state.latent.coefficients

    def _visit_each(
        self,
        noise: Noise,
        state: GibbsState,
        data: Arrays,
        log_likelihood: LogLikelihood | None,
        names: Collection[str],
        rounds: int,
    ) -> GibbsState:
        if not names:
            return state
        order = jnp.asarray(np.tile(self._indices(names, state.values, data), rounds))
        return self._visit(noise, state, data, log_likelihood, order, len(order))

    def _visit(
        self,
        noise: Noise,
        state: GibbsState,
        data: Arrays,
        log_likelihood: LogLikelihood | None,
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

    def _stretch(
        self, noise: Noise, state: GibbsState, data: Arrays, log_likelihood: LogLikelihood, names: Collection[str]
    ) -> GibbsState:
        plateaus = self.target.declare(Sites.at(state.values), data).plateaus
        crowded = {name: own for name, own in plateaus.items() if name in names and own.edge.size >= _CROWDED_PLATEAU}
        if not crowded:
            return state

        def log_density(values: Values) -> Array:
            return self.target.log_prior(values, data, Move.COORDINATE) + log_likelihood(values)

        return state._replace(values=stretch(noise, state.values, crowded, log_density))

    def _tune(self, noise: Noise, state: GibbsState, earlier: Values, data: Arrays) -> GibbsState:
        before, after = (_flat(self._moved_by(Move.COORDINATE, values, data)) for values in (earlier, state.values))
        stayed = ~metropolis.moved_far(state.proposals, before, after)
        anchor = state.anchor
        if anchor is not None:
            signal = self.target.component.signal(data.x, jnp.zeros_like(anchor), state.latent)
            anchor += jnp.where(jnp.isnan(data.y), 0, signal - anchor) / (2 + state.tuned_sweeps / 4)
        return state._replace(
            proposals=metropolis.tune_proposals(noise, state.proposals, after, state.tuned_sweeps),
            immobility=state.immobility + 0.02 * (stayed - state.immobility),
            anchor=anchor,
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


def flip_indicators(
    noise: Noise, target: Target, values: Values, data: Arrays, move: Move, log_likelihood: LogLikelihood
) -> Values:
    indicators = target.declare(Sites.at(values), data).values(move)
    if not indicators:
        return values

    def log_density(indicators: Values) -> Array:
        return target.log_prior(values | indicators, data, move) + log_likelihood(values | indicators)

    return values | metropolis.flips(noise, indicators, log_density, target.component.most_flips)


def _flat(values: Values) -> Array:
    return ravel_pytree(values)[0].astype(float)
