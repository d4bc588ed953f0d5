"""The exact sweep of a VAR with Cholesky stochastic volatility, and its NumPyro program.

    y_t = B_t x_t + A_t η_t,   η_t ~ N(0, diag D_t),   A_t unit lower triangular

An equation's coefficients also reach the later equations, through its shock. `Coupled` carries what those say.
That ties the equations' B together, so the sweep ends with one draw of them all.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jaxtyping import Float
from numpyro.handlers import scope

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs, GibbsState
from tvp_models.inference.group import Records
from tvp_models.inference.program import draw_latent, observe
from tvp_models.inference.stacked_series import StackedSeries, Stacks
from tvp_models.inference.state_space_model import noise_variance
from tvp_models.models.var.equation import IMPACT
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import States, StateSpace, Step, simulation_smoother
from tvp_models.numerics.random_numbers import RandomNumbers, subkey, with_rng
from tvp_models.priors.sites import Quantity, Sites

_SETTLING = {"drift.": 25, f"{IMPACT}.": 175}  # for so many sweeps, the sites in these scopes keep their small starts


_Equation = tuple[Array, GibbsState, Arrays]  # its number, its state and its data


class System(NamedTuple):
    """Where the equations stand. The impacts of a shock on its own and on earlier equations are never read."""

    residual: Float[Array, "series rows"]  # y − Bx
    impact: Float[Array, "series shocks rows"]
    variance: Float[Array, "series rows"]

    def solve(self, right: Array) -> Array:
        """A⁻¹ right, in every row."""
        shocks: list[Array] = []
        for entry, impact in zip(right, self.impact, strict=True):
            earlier = (jnp.broadcast_to(impact[number], shock.shape) * shock for number, shock in enumerate(shocks))
            shocks.append(entry - sum(earlier))
        return jnp.stack(shocks)


@dataclass(frozen=True)
class VarGibbs:
    """Every equation has a column for each shock but the last, which is zero unless that shock is an earlier one."""

    stacked: StackedSeries
    terms: int

    most_thinning = 12  # sweeps are dear, and chains that need more are in separate modes

    @property
    def default_warmup(self) -> int:
        return self.stacked.default_warmup

    def init(self, key: Array, data: Stacks) -> Stacks:
        return self.stacked.init(key, data)

    def step(self, key: Array, state: Stacks, data: Stacks, tune: Array) -> Stacks:
        system, moved = self.move_equations(key, state, data, tune)
        return with_rng(key, lambda rng: self.draw_all_lags(rng, system, moved, data))

    def move_equations(self, key: Array, state: Stacks, data: Stacks, tune: Array) -> tuple[System, Stacks]:
        parts = self.stacked.map(lambda gibbs, _, state, data: self._part(gibbs, state, data), state, data)
        system = self.stacked.in_order(parts)
        moved = []
        for (gibbs, numbers), states, stack in zip(self.stacked.groups, state, data, strict=True):

            def move(system: System, equation: _Equation, gibbs: Gibbs = gibbs) -> tuple[System, GibbsState]:
                number, state, data = equation
                given = self._given(system, number, data)
                state = gibbs.step(subkey(key, number), _settling(gibbs, state, given, tune), given, tune)
                part = self._part(gibbs, state, data)
                return jax.tree.map(partial(lax.dynamic_update_index_in_dim, index=number, axis=0), system, part), state

            system, states = lax.scan(move, system, (jnp.asarray(numbers), states, stack))
            moved.append(states)
        return system, tuple(moved)

    def record(self, state: Stacks, data: Stacks) -> Records:
        quantities = self.stacked.map(lambda gibbs, _, state, data: gibbs.record(state, data)[0], state, data)
        return _without_idle_impacts(self.stacked.joined(quantities)), {}

    def program(
        self, equations: list[Arrays], observed: bool, centre: np.ndarray, scale: np.ndarray
    ) -> dict[str, Quantity]:
        """In non-centred form, given the observed lags. y is in the data's units, the variables in the model's."""
        shocks = jnp.zeros((len(equations[0].y), len(equations) - 1))
        reports = []
        for number, (ssm, data) in enumerate(zip(self.stacked.ssms, equations, strict=True)):
            data = data._replace(x=jnp.hstack([data.x[:, : self.terms], shocks]))
            with scope(prefix=f"equation_{number + 1}"):
                sites = Sites.sampled()
                system, latent = draw_latent(ssm, sites, data)
                signal = ssm.state_equation.signal(data.x, system.log_variance, latent)
                sd = jnp.sqrt(noise_variance(system.log_variance, data))
                law = normal(centre[number] + scale[number] * signal, scale[number] * sd)
                given = centre[number] + scale[number] * data.y
                y = observe(law, given) if observed else numpyro.sample("y", law.to_event())
            error = jnp.nan_to_num((y - centre[number]) / scale[number]) - signal
            shocks = shocks.at[:, number].set(error, mode="drop")
            reports.append(sites.reports)
        return _without_idle_impacts(self.stacked.joined_one_by_one(reports))

    def model_of_lags(self, system: System, state: Stacks, data: Stacks) -> tuple[StateSpace, Array]:
        """A⁻¹y = A⁻¹Bx + η, with a row for each series and all equations' B as its states; and that A⁻¹y."""

        def of_lags(gibbs: Gibbs, number: Array, state: GibbsState, data: Arrays) -> tuple[States, Array]:
            states = gibbs.ssm.define(Sites.at(state.values), data).model.states
            return jax.tree.map(lambda leaf: leaf[..., : self.terms], states), data.y

        each, y = self.stacked.in_order(self.stacked.map(of_lags, state, data))
        count, rows = y.shape
        inverse = system.solve(jnp.broadcast_to(jnp.eye(count)[..., None], (count, count, rows)))
        design = inverse.transpose(2, 0, 1)[..., None] * each.steps.design.swapaxes(0, 1)[:, None]
        # B moves only in the first of a period's rows.
        variance = jnp.pad(each.steps.variance.swapaxes(0, 1)[:, None], ((0, 0), (0, count - 1), (0, 0), (0, 0)))
        steps = Step(design.reshape(rows * count, -1), variance.reshape(rows * count, -1))
        states = States(steps, each.initial_mean.ravel(), each.initial_variance.ravel())
        return StateSpace(states, system.variance.T.ravel()), system.solve(y).T.ravel()

    def draw_all_lags(self, rng: RandomNumbers, system: System, state: Stacks, data: Stacks) -> Stacks:
        """Given A and D, all equations' B are drawn together."""
        count, rows = system.variance.shape
        drawn = simulation_smoother(rng, *self.model_of_lags(system, state, data))
        initial = drawn.initial.reshape(count, -1)
        beta = drawn.states[::count].reshape(rows, count, -1).swapaxes(0, 1)

        def replaced(stack: GibbsState, numbers: np.ndarray) -> GibbsState:
            paths = stack.latent.paths
            paths = paths._replace(
                initial=jnp.concatenate([initial[numbers], paths.initial[..., self.terms :]], axis=-1),
                states=jnp.concatenate([beta[numbers], paths.states[..., self.terms :]], axis=-1),
            )
            return stack._replace(latent=Latent(paths))

        return tuple(replaced(stack, numbers) for stack, (_, numbers) in zip(state, self.stacked.groups, strict=True))

    def residual(self, state: GibbsState, data: Arrays) -> Array:
        """y − Bx of one equation, and zero in a missing row."""
        return jnp.nan_to_num(data.y - (data.x * state.latent.paths.states)[:, : self.terms].sum(1))

    def _part(self, gibbs: Gibbs, state: GibbsState, data: Arrays) -> System:
        paths = state.latent.paths.states
        log_variance = gibbs.ssm.define(Sites.at(state.values), data).log_variance
        return System(self.residual(state, data), paths[:, self.terms :].T, noise_variance(log_variance, data))

    def _given(self, system: System, number: Array, data: Arrays) -> Arrays:
        """One equation's data, given all the others."""
        series = jnp.arange(len(system.residual))[:, None]
        shocks = system.solve(system.residual)
        reach = system.solve(jnp.broadcast_to(series == number, shocks.shape).astype(float))  # of its shock, into each
        weight = jnp.where(series > number, reach / system.variance, 0)
        precision = (weight * reach).sum(0)
        pull = (weight * (shocks - reach * shocks[number])).sum(0)
        coupling = data.coupling._replace(precision=precision, pull=pull)
        earlier = jnp.where(series < number, shocks, 0)[:-1].T
        return data._replace(x=jnp.hstack([data.x[:, : self.terms], earlier]), coupling=coupling)


def _settling(gibbs: Gibbs, state: GibbsState, data: Arrays, tune: Array) -> GibbsState:
    """Warm-up frees the parts in turn, or drift may come to stand in for the lags, and one shock for the others."""
    held = {
        name: jnp.where(tune & (state.tuned_sweeps < sweeps), start, state.values[name])
        for name, start in gibbs.ssm.declare(Sites.at_start(), data).values().items()
        for prefix, sweeps in _SETTLING.items()
        if name.startswith(prefix)
    }
    return state._replace(values=state.values | held)


def _without_idle_impacts(quantities: dict[str, Quantity]) -> dict[str, Quantity]:
    """They only follow their prior, and A has zeros there."""

    def masked(quantity: Quantity) -> Quantity:
        value, places = quantity.value, np.indices(quantity.value.shape, sparse=True)
        is_used = places[0] > (places[1] if "shock" in quantity.dims else 0)
        return Quantity(jnp.where(is_used, value, 0), quantity.dims)

    return {name: masked(quantity) if name.startswith(IMPACT) else quantity for name, quantity in quantities.items()}
