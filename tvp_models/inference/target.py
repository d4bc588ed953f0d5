"""A component and a volatility, joined into the posterior that every sampler targets."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from tvp_models.components.base import Component
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.kalman import Paths, StateSpace, log_likelihood, normal_log_density, simulation_smoother
from tvp_models.numerics.noise import Noise
from tvp_models.observation.variance import Volatility
from tvp_models.priors.sites import Move, Quantity, Sites, Values, within

VOLATILITY = "volatility"  # the scope of its sites


@dataclass(frozen=True)
class Target:
    """Hashable, so that equal models share their compiled code."""

    component: Component
    volatility: Volatility

    def define(self, sites: Sites, data: Arrays) -> StateSpace:
        log_variance = self.volatility.define(sites.scope(VOLATILITY), data)
        return StateSpace(self.component.define(sites, data, log_variance), noise_variance(log_variance, data))

    def declare(self, sites: Sites, data: Arrays) -> Sites:
        self.define(sites, data)
        return sites

    def start(self, noise: Noise, data: Arrays) -> Values:
        """The parts' starting values, dispersed so that R-hat can see chains that stay apart."""
        values = self.declare(Sites.at_start(), data).values()
        flat, unravel = ravel_pytree(values)
        return unravel(flat + 2 * noise.uniform(len(flat)) - 1)

    def log_prior(self, values: Values, data: Arrays, move: Move | None = None) -> Array:
        return self.declare(Sites.at(values), data).log_prior(move)

    def log_likelihood(self, values: Values, data: Arrays) -> Array:
        return log_likelihood(self.define(Sites.at(values), data), data.y)

    def draw_paths(self, noise: Noise, values: Values, data: Arrays) -> Paths:
        return simulation_smoother(noise, self.define(Sites.at(values), data), data.y)

    def update_given_paths(self, noise: Noise, values: Values, data: Arrays, paths: Paths) -> Values:
        """Let each part make its own moves."""

        def by_row(log_variance: Array) -> Array:
            signal = (self.component.design(data.x, log_variance) * paths.states).sum(1)
            return normal_log_density(data.y, signal, noise_variance(log_variance, data))

        values = self.component.update(noise, values, data, paths)
        return within(VOLATILITY, values, lambda own: self.volatility.update(noise, own, data, by_row))

    def likelihood_given_shocks(self, values: Values, data: Arrays, paths: Paths) -> Callable[[Values], Array]:
        """The log likelihood of the component's scales with the shocks held fixed: a quadratic, with no filter pass."""
        states, variance = self.define(Sites.at(values), data)
        missing = jnp.isnan(data.y)
        weights = jnp.where(missing, 0, variance**-0.5)
        residuals = weights * (jnp.where(missing, 0, data.y) - (states.design * paths.states).sum(1))
        basis = weights[:, None] * self.component.basis(states, paths)
        slope, curvature, present = residuals @ basis, basis.T @ basis, self.component.scales(states)

        def log_density(values: Values) -> Array:
            change = self.component.scales(self.define(Sites.at(values), data).states) - present
            return (change * (slope - (curvature * change[:, None]).sum(0) / 2)).sum()

        return log_density

    def record(self, values: Values, data: Arrays, paths: Paths) -> dict[str, Quantity]:
        """The posterior variables."""
        sites = self.declare(Sites.at(values), data)
        self.component.report_paths(sites, paths)
        return sites.reports


def noise_variance(log_variance: Array, data: Arrays) -> Array:
    return jnp.exp(log_variance) + data.noise_floor
