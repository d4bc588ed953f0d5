"""A Hamiltonian step with a jittered path length, for whole paths of log variances."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvp_models.numerics.metropolis import accepts
from tvp_models.numerics.random_numbers import RandomNumbers

_MOST_STEPS = 40
_TARGET_ACCEPTANCE = 0.75


class Leapfrog(NamedTuple):
    """The step size, and running moments of position and gradient from which the metric follows."""

    log_step: Array
    mean: Array
    variance: Array
    gradient_variance: Array


class Outcome(NamedTuple):
    position: Array
    gradient: Array
    acceptance: Array


def untuned_leapfrog(position: Array) -> Leapfrog:
    ones = jnp.ones_like(position)
    return Leapfrog(jnp.full((), -2.5, position.dtype), position, ones, ones)


def tune_leapfrog(leapfrog: Leapfrog, outcome: Outcome, count: Array) -> Leapfrog:
    weight = 2 / (count + 20.0)
    deviation = outcome.position - leapfrog.mean
    log_step = leapfrog.log_step + 2 * (count + 5.0) ** -0.6 * (outcome.acceptance - _TARGET_ACCEPTANCE)
    return Leapfrog(
        jnp.clip(log_step, -10, 0.5),
        leapfrog.mean + weight * deviation,
        leapfrog.variance + weight * (deviation**2 - leapfrog.variance),
        leapfrog.gradient_variance + weight * (jnp.minimum(outcome.gradient**2, 1e6) - leapfrog.gradient_variance),
    )


def hamiltonian_step(
    rng: RandomNumbers, position: Array, leapfrog: Leapfrog, log_density: Callable[[Array], Array], path_length: float
) -> Outcome:
    uniforms = rng.uniform(3)
    typical_step = jnp.exp(leapfrog.log_step)
    steps = jnp.ceil(jnp.minimum(path_length / typical_step, _MOST_STEPS) * (0.5 + uniforms[1])).astype(int)
    # The geometric mean of the marginal and the conditional sd balances the slow and the stiff directions.
    stride = typical_step * (0.4 + uniforms[2]) * (leapfrog.variance / leapfrog.gradient_variance) ** 0.25

    def leap(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, momentum, gradient, _, first_gradient, first_energy = state
        # Leap 0 has no length: it scores the start, which saves compiling the gradient twice.
        length = jnp.where(number == 0, 0, stride)
        momentum = momentum + length / 2 * gradient
        point = point + length * momentum
        density, gradient = jax.value_and_grad(log_density)(point)
        momentum = momentum + length / 2 * gradient
        energy = (momentum**2).sum() / 2 - density
        first = jnp.where(number == 0, gradient, first_gradient), jnp.where(number == 0, energy, first_energy)
        return point, momentum, gradient, energy, *first

    zeros, zero = jnp.zeros_like(position), jnp.zeros((), position.dtype)
    start = position, rng.normal(len(position)), zeros, zero, zeros, zero
    end, _, _, energy, gradient, first_energy = lax.fori_loop(0, steps + 1, leap, start)
    log_ratio = first_energy - energy
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    return Outcome(jnp.where(accepts(uniforms[0], log_ratio), end, position), jnp.nan_to_num(gradient), acceptance)
