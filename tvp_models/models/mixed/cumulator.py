"""A structural model whose rows are only seen in sums.

    z_t = signal_t + ε_t,   y_t = C_t + share_t · z_t,   C_{t+1} = C_t + z_t, or (1 − share_t) z_t after a period's end

ε and C are two more states, the last. C leaves out the regression, whose regressors are summed beforehand.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jaxtyping import Float

from tvp_models.components.layout import Inputs
from tvp_models.components.state_equation import Latent
from tvp_models.components.structure import Structure
from tvp_models.data.arrays import Arrays
from tvp_models.data.periods import Periods
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import States, Step
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import Regression
from tvp_models.numerics.types import AnyArray, array_module
from tvp_models.observation.families import Family
from tvp_models.priors.sites import Sites, Values

STATES = ["noise", "cumulator"]
_ROUNDING = 1e-24  # keeps a row in which nothing is seen from dividing zero by zero


class Sums(NamedTuple):
    """What is seen in each row, and what C takes from the row before. Zeros leave C as it is."""

    design: Float[AnyArray, "rows states"]
    regressors: Float[AnyArray, "rows terms"]
    carry: Float[AnyArray, "rows states"]

    @classmethod
    def of(cls, fine: Inputs, periods: Periods, as_totals: bool = True) -> "Sums":
        """Unless `as_totals`, it is z that is seen. The inputs may be JAX arrays."""
        rows, xp = len(fine.design), array_module(fine.design)
        z = xp.column_stack([fine.design, np.ones(rows), np.zeros(rows)])
        cumulator = np.eye(z.shape[1])[-1]
        carry = periods.carried[:, None] * z - periods.closes[:, None] * cumulator
        carry = xp.vstack([0 * cumulator, carry[:-1]])
        if not as_totals:
            return cls(z, fine.regressors, carry)
        sums = periods.cumulate(np.eye(rows)) @ fine.regressors if xp is jnp else periods.cumulate(fine.regressors)
        return cls(periods.share[:, None] * z + cumulator, sums, carry)


@dataclass(frozen=True)
class Exact(Family):
    """y has no noise of its own."""

    def of_y(self, variance: Array) -> Array:
        return jnp.full_like(variance, _ROUNDING)

    def draw_y(self, draw: Values, signal: Array, sd: Array, data: Arrays) -> None:
        """The running totals of a fresh fine series."""

        def add(earlier: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            last, total = earlier
            value, design, carry = row
            total = total + carry[-2] * last + carry[-1] * total
            return (value, total), total + design[-2] * value

        fine = numpyro.sample("fine_y", normal(signal, sd).to_event())
        rows = fine, data.x.sums.design, data.x.sums.carry
        numpyro.deterministic("y", lax.scan(add, (jnp.zeros(()), jnp.zeros(())), rows)[1])


@dataclass(frozen=True)
class Cumulated:
    """Its inputs are those of `fine`, with their `sums`."""

    fine: Structure

    has_only_scales, suits_block_moves, has_separate_terms = False, True, False

    def __getattr__(self, name: str) -> Any:
        """The fine model's states come first, so it needs no help to read or to update them."""
        shared = "changes_in_time", "has_predictive_mean", "most_flips", "fitted", "linear_form", "update"
        if name not in (*shared, "coefficients"):
            raise AttributeError(name)
        return getattr(self.fine, name)

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> tuple[States, Regression | None]:
        states, regression = self.fine.define(sites, data, log_variance)
        if regression:
            regression = regression._replace(x=data.x.sums.regressors)
        return _extended(states, data, log_variance), regression

    def signal(self, x: Inputs, log_variance: Array, latent: Latent) -> Array:
        return self.fine.signal(x._replace(design=x.sums.design, regressors=x.sums.regressors), log_variance, latent)

    def report_paths(self, sites: Sites, data: Arrays, latent: Latent) -> None:
        self.fine.report_paths(sites, data, latent)
        sites.report("fine", sites.draw()["fitted"] + latent.paths.states[:, -2], "time")

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        summed = data._replace(x=data.x._replace(regressors=data.x.sums.regressors))
        states, last = self.fine.restore(draw, summed, log_variance)
        return _extended(states, data, log_variance), last

    def advance(self, rng: RandomNumbers, latest: Values, x: Inputs, data: Arrays) -> tuple[Values, Step]:
        latest, step = self.fine.advance(rng, latest, x._replace(regressors=x.sums.regressors), data)
        return latest, _extended_step(step, x, jnp.exp(latest["log_variance"]) + data.noise_floor)


def _extended(states: States, data: Arrays, log_variance: Array) -> States:
    steps = _extended_step(states.steps, data.x, jnp.exp(log_variance) + data.noise_floor)
    return States(steps, jnp.pad(states.initial_mean, (0, 2)), jnp.pad(states.initial_variance, (0, 2)))


def _extended_step(step: Step, x: Inputs, noise_variance: Array) -> Step:
    """Of all rows, or of one."""
    *rows, size = x.sums.design.shape
    noise, cumulator = (jnp.broadcast_to(unit, (*rows, size)) for unit in jnp.eye(size)[-2:])
    is_real = (x.moves | x.first)[..., None]
    loading = noise[..., None, :]
    if step.loading is not None:
        widths = [(0, 0)] * (len(rows) + 1) + [(0, 2)]
        loading = jnp.concatenate([jnp.pad(step.loading, widths), loading], axis=-2)
    return step._replace(
        design=x.sums.design,
        variance=jnp.concatenate([step.variance, is_real * noise_variance[..., None]], axis=-1),
        loading=loading,
        tail=jnp.stack([~is_real * noise, cumulator + x.sums.carry], axis=-2),
    )
