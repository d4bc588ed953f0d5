"""The collapsed Gibbs sweep.

0. Constant coefficients and their prior's sites move, with the states integrated out. Steps 1 to 3 hold them fixed.
1. Scales and indicators move one at a time on the Kalman likelihood, with the states integrated out. Scales
   that warm-up found to be correlated with the one that moves follow it. Terms that may stand in for each other swap
   their drifts.
2. Paths of log variances, and the scales with them, take a Hamiltonian step on the same likelihood.
3. The states are drawn, and each part makes its own moves given them. Many drifting terms then move one by one.
4. Hyperparameters move, and with them the scales again, now with the states' shocks held fixed.

Step 4 needs no filter pass, and it is all that a scale near zero needs. Warm-up finds the scales that it fails to move,
and step 1 spends its passes on those.

For counts the states follow from the sites (see `observation.counts`), so nothing is held fixed:
steps 1 and 2 move everything.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.by_term import move_terms
from tvp_models.inference.state_space_model import VOLATILITY, StateSpaceModel
from tvp_models.numerics import metropolis
from tvp_models.numerics.hamiltonian import Leapfrog, hamiltonian_step, tune_leapfrog, untuned_leapfrog
from tvp_models.numerics.kalman import unroll
from tvp_models.numerics.plateaus import stretch
from tvp_models.numerics.random_numbers import RandomNumbers, with_rng
from tvp_models.numerics.static_regression import CoefficientPrior, Coefficients
from tvp_models.numerics.wide import in_any
from tvp_models.observation.families import Gaussian
from tvp_models.priors.sites import Move, Quantity, Sites, Values

_CHEAP_ROUNDS = 4
_SPARE_PASSES = 6
_MOST_SWAPS = 8
_MANY_TERMS, _TRIES = 12, 2  # with fewer terms, a pass over all is as good a buy
_ROOMS = 4, 12  # a spike and slab is scored in the smallest of these sizes that holds its included terms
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
    ssm: StateSpaceModel
    path_length: float = 3.5  # of the Hamiltonian step

    most_thinning = 50

    @property
    def default_warmup(self) -> int:
        ssm = self.ssm
        if ssm.state_equation.has_only_scales and ssm.family == Gaussian() and not ssm.volatility.changes_in_time:
            return 300  # the proposals are all there is to tune, and are fitted twice by then
        return 1000 if ssm.state_equation.changes_in_time else 500

    def init(self, key: Array, data: Arrays) -> GibbsState:
        values = with_rng(key, lambda rng: self.ssm.start(rng, data))
        shapes = jax.eval_shape(lambda: self.ssm.draw_latent(RandomNumbers(key, None), values, data))
        latent = jax.tree.map(jnp.zeros_like, shapes)
        coordinates = _flat(self._moved_by(Move.COORDINATE, values, data))
        leapfrog = untuned_leapfrog(_flat(self._moved_by(self._smooth, values, data)))
        tuning = metropolis.untuned_proposals(coordinates), jnp.ones_like(coordinates), leapfrog, data.anchor
        return GibbsState(values, latent, *tuning, jnp.zeros((), int))

    def step(self, key: Array, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        """One sweep. It leaves the posterior invariant unless `tune` is true, and never reads the old paths."""
        data = data._replace(anchor=state.anchor)

        def sweep(rng: RandomNumbers) -> GibbsState:
            collapsed = self.move_collapsed(rng, self.move_static(rng, state, data), data)
            drawn = self.move_given_paths(rng, self.move_by_gradient(rng, collapsed, data, tune), data)
            moved = self.move_given_shocks(rng, self.move_by_term(rng, drawn, data), data)
            return lax.cond(tune, lambda: self._tune(rng, moved, drawn.values, data), lambda: moved)

        return with_rng(key, sweep)

    def record(self, state: GibbsState, data: Arrays) -> tuple[dict[str, Quantity], Values]:
        return self.ssm.record(state.values, data, state.latent), {}

    def move_static(self, rng: RandomNumbers, state: GibbsState, data: Arrays) -> GibbsState:
        if self._held(state) is None:
            return state
        evidence = self.ssm.define(Sites.at(state.values), data).evidence()

        def prior(values: Values, room: int | None = None) -> CoefficientPrior:
            regression = self.ssm.define(replace(Sites.at(values), room=room), data).regression
            assert regression
            return regression.prior

        def likelihood(values: Values) -> Array:
            included = _flat(self._moved_by(Move.STATIC_FLIP, values, data))
            rooms = _ROOMS if len(included) > _ROOMS[-1] else ()
            sized = [lambda room=room: evidence.log_marginal(prior(values, room)) for room in (*rooms, None)]
            return lax.switch(sum(in_any(included.sum() > room).astype(int) for room in rooms), sized)

        values = flip_indicators(rng, self.ssm, state.values, data, Move.STATIC_FLIP, likelihood)
        scales = self._moved_by(Move.STATIC, values, data)
        state = self._visit_each(rng, state._replace(values=values), data, likelihood, scales, rounds=2)
        state = self._stretch(rng, state, data, likelihood, scales)
        return state._replace(latent=state.latent._replace(coefficients=evidence.draw(rng, prior(state.values))))

    def move_collapsed(self, rng: RandomNumbers, state: GibbsState, data: Arrays) -> GibbsState:
        held, moves = self._held(state), self.ssm.family.on_likelihood

        def likelihood(values: Values) -> Array:
            return self.ssm.log_likelihood(values, data, held)

        flipped = moves & Move.DISCRETE
        state = state._replace(values=flip_indicators(rng, self.ssm, state.values, data, flipped, likelihood))
        names = self._moved_by(moves & Move.COORDINATE, state.values, data)
        if not names:
            return state
        indices = self._indices(names, state.values, data)
        share = _BESIDE_GRADIENTS if self.ssm.volatility.changes_in_time else 1
        spare = _SPARE_PASSES / (3 if self._of_each_term(state, data) else 1)
        chances = jnp.minimum(share * state.immobility[indices] ** 3 + spare / 2 / len(indices), 1)
        picks, visits = metropolis.random_order(rng, jnp.tile(chances, 2))
        followers = self._indices(names | self._moved_by(Move.HYPER, state.values, data), state.values, data)
        state = self._visit(rng, state, data, likelihood, jnp.tile(indices, 2)[picks], visits, followers)
        return self._swap(rng, self._stretch(rng, state, data, likelihood, names), data, likelihood)

    def move_by_gradient(self, rng: RandomNumbers, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
        if not self._moved_by(Move.GRADIENT, state.values, data):
            return state
        position, unravel = ravel_pytree(self._moved_by(self._smooth, state.values, data))

        def log_density(flat: Array) -> Array:
            values = state.values | unravel(flat)
            likelihood = self.ssm.log_likelihood(values, data, self._held(state))
            return self.ssm.log_prior(values, data, self._smooth) + likelihood

        outcome = hamiltonian_step(rng, position, state.leapfrog, log_density, self.path_length)
        leapfrog = metropolis.select(tune, tune_leapfrog(state.leapfrog, outcome, state.tuned_sweeps), state.leapfrog)
        return state._replace(values=state.values | unravel(outcome.position), leapfrog=leapfrog)

    def move_given_paths(self, rng: RandomNumbers, state: GibbsState, data: Arrays) -> GibbsState:
        state = state._replace(latent=self.ssm.draw_latent(rng, state.values, data, self._held(state)))
        if self.ssm.family.held(state.latent) is None:
            return state
        return state._replace(values=self.ssm.update_given_paths(rng, state.values, data, state.latent))

    def move_by_term(self, rng: RandomNumbers, state: GibbsState, data: Arrays) -> GibbsState:
        if not (names := self._of_each_term(state, data)):
            return state
        position, unravel = ravel_pytree(self._moved_by(Move.COORDINATE, state.values, data))
        position, paths = move_terms(
            rng,
            position,
            state.latent.paths,
            lambda flat: self.ssm.define(Sites.at(state.values | unravel(flat)), data),
            lambda flat: self.ssm.log_prior(state.values | unravel(flat), data, Move.COORDINATE),
            state.proposals,
            jnp.asarray(np.tile(self._indices(names, state.values, data).reshape(len(names), -1).T, _TRIES)),
        )
        return state._replace(values=state.values | unravel(position), latent=state.latent._replace(paths=paths))

    def move_given_shocks(self, rng: RandomNumbers, state: GibbsState, data: Arrays) -> GibbsState:
        hyperparameters = list(self._moved_by(Move.HYPER, state.values, data))
        likelihood = self.ssm.likelihood_given_shocks(state.values, data, state.latent)
        if likelihood is None:
            return self._visit_each(rng, state, data, None, hyperparameters, _CHEAP_ROUNDS)
        scales = [name for name in self._scales(state, data) if not name.startswith(f"{VOLATILITY}.")]
        moved = self._visit_each(rng, state, data, likelihood, hyperparameters + scales, _CHEAP_ROUNDS)
        states, paths = self.ssm.define(Sites.at(moved.values), data).model.states, state.latent.paths
        return moved._replace(latent=state.latent._replace(paths=unroll(states, paths.initial_shock, paths.shocks)))

    @property
    def _smooth(self) -> Move:
        """Scales and paths of log variances hold each other in place, so they take the Hamiltonian step together."""
        has_paths = self.ssm.state_equation.changes_in_time or self.ssm.volatility.changes_in_time
        return self.ssm.family.by_gradient | (Move.COLLAPSED if has_paths else Move(0))

    def _of_each_term(self, state: GibbsState, data: Arrays) -> list[str]:
        """The sites that move term by term."""
        ssm, terms = self.ssm, len(state.latent.paths.initial)
        is_normal = ssm.family.held(state.latent) is not None
        if not (is_normal and ssm.state_equation.has_separate_terms and terms >= _MANY_TERMS):
            return []
        return [name for name, scale in self._scales(state, data).items() if scale.shape == (terms,)]

    def _scales(self, state: GibbsState, data: Arrays) -> Values:
        sites = self.ssm.declare(Sites.at(state.values), data)
        filtered = sites.values(Move.FILTERED)
        return {name: value for name, value in sites.values(Move.COLLAPSED).items() if name not in filtered}

    def _held(self, state: GibbsState) -> Coefficients | None:
        return self.ssm.family.held(state.latent.coefficients)

    def _visit_each(
        self,
        rng: RandomNumbers,
        state: GibbsState,
        data: Arrays,
        log_likelihood: LogLikelihood | None,
        names: Collection[str],
        rounds: int,
    ) -> GibbsState:
        if not names:
            return state
        order = jnp.asarray(np.tile(self._indices(names, state.values, data), rounds))
        return self._visit(rng, state, data, log_likelihood, order, len(order))

    def _visit(
        self,
        rng: RandomNumbers,
        state: GibbsState,
        data: Arrays,
        log_likelihood: LogLikelihood | None,
        order: Array,
        visits: Array | int,
        followers: np.ndarray | tuple[()] = (),
    ) -> GibbsState:
        position, unravel = ravel_pytree(self._moved_by(Move.COORDINATE, state.values, data))

        def log_density(flat: Array) -> Array:
            values = state.values | unravel(flat)
            log_prior = self.ssm.log_prior(values, data, Move.COORDINATE)
            return log_prior + log_likelihood(values) if log_likelihood else log_prior

        position = metropolis.coordinate_sweep(rng, position, state.proposals, log_density, order, visits, followers)
        return state._replace(values=state.values | unravel(position))

    def _stretch(
        self, rng: RandomNumbers, state: GibbsState, data: Arrays, log_likelihood: LogLikelihood, names: Collection[str]
    ) -> GibbsState:
        plateaus = self.ssm.declare(Sites.at(state.values), data).plateaus
        crowded = {
            name: plateau
            for name, plateau in plateaus.items()
            if name in names and plateau.edge.size >= _CROWDED_PLATEAU
        }
        if not crowded:
            return state

        def log_density(values: Values) -> Array:
            return self.ssm.log_prior(values, data, Move.COORDINATE) + log_likelihood(values)

        return state._replace(values=stretch(rng, state.values, crowded, log_density))

    def _swap(self, rng: RandomNumbers, state: GibbsState, data: Arrays, log_likelihood: LogLikelihood) -> GibbsState:
        def log_density(coordinates: Values) -> Array:
            values = state.values | coordinates
            return self.ssm.log_prior(values, data, Move.COORDINATE) + log_likelihood(values)

        coordinates, tries = self._moved_by(Move.COORDINATE, state.values, data), len(state.latent.paths.initial)
        for swap in self.ssm.declare(Sites.at(state.values), data).swaps:
            coordinates = metropolis.swaps(rng, coordinates, log_density, swap, min(tries, _MOST_SWAPS))
        return state._replace(values=state.values | coordinates)

    def _tune(self, rng: RandomNumbers, state: GibbsState, earlier: Values, data: Arrays) -> GibbsState:
        before, after = (_flat(self._moved_by(Move.COORDINATE, values, data)) for values in (earlier, state.values))
        stayed = ~metropolis.moved_far(state.proposals, before, after)
        anchor = state.anchor
        if anchor is not None:
            signal = self.ssm.state_equation.signal(data.x, jnp.zeros_like(anchor), state.latent)
            anchor += jnp.where(jnp.isnan(data.y), 0, signal - anchor) / (2 + state.tuned_sweeps / 4)
        return state._replace(
            proposals=metropolis.tune_proposals(rng, state.proposals, after, state.tuned_sweeps),
            immobility=state.immobility + 0.02 * (stayed - state.immobility),
            anchor=anchor,
            tuned_sweeps=state.tuned_sweeps + 1,
        )

    def _moved_by(self, move: Move, values: Values, data: Arrays) -> Values:
        return self.ssm.declare(Sites.at(values), data).values(move)

    def _indices(self, names: Collection[str], values: Values, data: Arrays) -> np.ndarray:
        """Where the named sites lie in the flat vector of all coordinates."""
        coordinates = self._moved_by(Move.COORDINATE, values, data)
        return np.flatnonzero(
            np.concatenate([np.full(values[name].size, name in names) for name in sorted(coordinates)])
        )


def flip_indicators(
    rng: RandomNumbers, ssm: StateSpaceModel, values: Values, data: Arrays, move: Move, log_likelihood: LogLikelihood
) -> Values:
    indicators = ssm.declare(Sites.at(values), data).values(move)
    if not indicators:
        return values

    def log_density(indicators: Values) -> Array:
        return ssm.log_prior(values | indicators, data, move) + log_likelihood(values | indicators)

    return values | metropolis.flips(rng, indicators, log_density, ssm.state_equation.most_flips)


def _flat(values: Values) -> Array:
    return ravel_pytree(values)[0].astype(float)
