"""The sweep of a VAR with gaps: the usual one on the completed table, and two moves of the missing values.

1. All at once, given the paths. The shocks are linear in them, so their law is normal.
2. A few, one at a time, with the lag coefficients integrated out. Where drift explains most of a series, those
   coefficients would otherwise hold its missing values in place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tvp_models.inference.group import Records
from tvp_models.inference.stacked_series import Stacks
from tvp_models.models.var.gaps import IMPUTED, Gaps
from tvp_models.models.var.gibbs import System, VarGibbs
from tvp_models.numerics.cholesky import factor_and_solve
from tvp_models.numerics.kalman import log_likelihood
from tvp_models.numerics.metropolis import accepts, select
from tvp_models.numerics.random_numbers import RandomNumbers, with_rng
from tvp_models.priors.sites import Quantity

_TRIES = 4  # of the second move; each takes a filter pass


class GapData(NamedTuple):
    equations: Stacks
    gaps: Gaps


class GapState(NamedTuple):
    equations: Stacks
    shifts: Array


@dataclass(frozen=True)
class ImputingGibbs:
    whole: VarGibbs

    most_thinning = VarGibbs.most_thinning

    @property
    def default_warmup(self) -> int:
        return self.whole.default_warmup

    def init(self, key: Array, data: GapData) -> GapState:
        equations = self.whole.init(key, data.equations)
        return GapState(equations, with_rng(key, lambda rng: rng.normal(len(data.gaps.row))))

    def step(self, key: Array, state: GapState, data: GapData, tune: Array) -> GapState:
        system, equations = self.whole.move_equations(key, state.equations, self._completed(data, state.shifts), tune)
        return with_rng(key, lambda rng: self.move_gaps(rng, system, state._replace(equations=equations), data))

    def record(self, state: GapState, data: GapData) -> Records:
        quantities, statistics = self.whole.record(state.equations, self._completed(data, state.shifts))
        return quantities | {IMPUTED: Quantity(data.gaps.values(state.shifts), ("gap",))}, statistics

    def move_gaps(self, rng: RandomNumbers, system: System, state: GapState, data: GapData) -> GapState:
        """Given A and D, which `system` holds. The lag coefficients are drawn afresh at the end."""
        state = state._replace(shifts=self._draw_given_paths(rng, system, state, data))
        shifts = self._move_collapsed(rng, system, state, data)
        return GapState(self.whole.draw_all_lags(rng, system, state.equations, self._completed(data, shifts)), shifts)

    def _draw_given_paths(self, rng: RandomNumbers, system: System, state: GapState, data: GapData) -> Array:
        gaps, stacked = data.gaps, self.whole.stacked

        def standard(shifts: Array) -> tuple[Array, Array]:
            """All standard normals that the gaps enter: once to differentiate, and once for their value."""
            completed = self._completed(data, shifts)
            residuals = stacked.map(lambda _, __, *equation: self.whole.residual(*equation), state.equations, completed)
            shocks = system.solve(stacked.in_order(residuals)) / jnp.sqrt(system.variance)
            normals = jnp.concatenate([shocks.ravel(), gaps.has_prior * (shifts - gaps.mean) / gaps.sd])
            return normals, normals

        slopes, at_present = jax.jacfwd(standard, has_aux=True)(state.shifts)
        root = factor_and_solve(slopes.T @ slopes, jnp.eye(len(state.shifts)))[1]  # of the covariance
        return state.shifts + (rng.normal(len(state.shifts)) - root @ (at_present @ slopes)) @ root

    def _move_collapsed(self, rng: RandomNumbers, system: System, state: GapState, data: GapData) -> Array:
        count = len(state.shifts)

        def step(rng: RandomNumbers, number: Array, present: tuple[Array, Array]) -> tuple[Array, Array]:
            # The first pass only scores the present values, so that the filter is compiled once.
            distance = (number > 0) * 1.5 * jnp.exp(0.8 * rng.normal()) * rng.normal()
            present_shifts, present_density = present
            chosen = (count * rng.uniform()).astype(int)
            shifts = present_shifts.at[chosen].add(distance)
            model = self.whole.model_of_lags(system, state.equations, self._completed(data, shifts))
            density = log_likelihood(*model) + data.gaps.log_prior(shifts)
            return select(accepts(rng.uniform(), density - present_density), (shifts, density), present)

        return rng.loop(1 + _TRIES, step, (state.shifts, jnp.array(-jnp.inf)))[0]

    def _completed(self, data: GapData, shifts: Array) -> Stacks:
        each = jax.vmap(data.gaps.completed, (0, 0, None))
        groups = zip(data.equations, self.whole.stacked.groups, strict=True)
        return tuple(each(stack, jnp.asarray(numbers), shifts) for stack, (_, numbers) in groups)
