"""A state equation, a volatility and a family, joined into the posterior that every sampler targets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from tvp_models.components.state_equation import Latent, StateEquation
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.kalman import (
    Belief,
    Paths,
    StateSpace,
    kalman_filter,
    log_likelihood,
    normal_log_density,
    root_of_belief,
    simulation_smoother,
)
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import Coefficients, Evidence, Regression, with_offset
from tvp_models.observation.families import Family, Gaussian, auxiliary_normals
from tvp_models.observation.variance import Volatility
from tvp_models.priors.sites import Move, Quantity, Sites, Values, within

VOLATILITY, FAMILY = "volatility", "family"  # the scopes of their sites


class System(NamedTuple):
    """The linear normal model that the sites give."""

    model: StateSpace
    regression: Regression | None
    y: Array
    log_variance: Array

    def evidence(self) -> Evidence:
        assert self.regression
        return Evidence.of(self.model, self.regression, self.y)

    def log_likelihood(self, coefficients: Coefficients | None = None) -> Array:
        """With all that is latent integrated out. Given coefficients are held fixed, and their prior is scored too."""
        if self.regression is None:
            return log_likelihood(self.model, self.y)
        if coefficients is None:
            return self.evidence().log_marginal(self.regression.prior)
        return log_likelihood(self._given(coefficients), self.y) + coefficients.log_prior(self.regression.prior)

    def draw(self, rng: RandomNumbers, coefficients: Coefficients | None = None) -> Latent:
        if self.regression and coefficients is None:
            coefficients = self.evidence().draw(rng, self.regression.prior)
        return Latent(simulation_smoother(rng, self._given(coefficients), self.y), coefficients)

    def filtered(self) -> "Filtered":
        if self.regression is None:
            belief, prediction = kalman_filter(self.model, self.y, with_cross=False)
            return Filtered(self, normal_log_density(self.y, prediction.mean, prediction.variance).sum(), belief)
        evidence, belief = Evidence.with_belief(self.model, self.regression, self.y)
        return Filtered(self, evidence.log_marginal(self.regression.prior), belief, evidence)

    def normals_in_a_draw(self) -> int:
        states, terms = self.model.states, self.regression.x.shape[1] if self.regression else 0
        return terms + states.initial_mean.size + states.steps.variance.size + len(self.y)

    def _given(self, coefficients: Coefficients | None) -> StateSpace:
        if self.regression is None or coefficients is None:
            return self.model
        return self.model._replace(states=with_offset(self.model.states, self.regression.x, coefficients.value))


class Filtered(NamedTuple):
    """What one pass of the filter tells of a system."""

    system: System
    log_likelihood: Array
    belief: Belief
    evidence: Evidence | None = None

    def draw_last(self, rng: RandomNumbers, count: int) -> Latent:
        """So many draws of the coefficients, and of paths that have the last row alone."""
        (states, _), regression = self.system.model, self.system.regression
        root, _ = root_of_belief(states, self.belief, jnp.zeros((len(states.initial_mean), 0)))

        def draw(rng: RandomNumbers, _: Array) -> Latent:
            mean, coefficients = self.belief.mean, None
            if regression and self.evidence:
                coefficients = self.evidence.draw(rng, regression.prior)
                mean = mean[0] - (coefficients.value - self.evidence.origin) @ mean[1:]
            last = mean + (root * rng.normal(1, len(mean))).sum(1)
            return Latent(Paths(last, last, last, last[None]), coefficients)

        return rng.map(draw, jnp.arange(count))


@dataclass(frozen=True)
class StateSpaceModel:
    """Hashable, so that equal models share their compiled code."""

    state_equation: StateEquation
    volatility: Volatility
    family: Family = Gaussian()

    def define(self, sites: Sites, data: Arrays) -> System:
        log_variance = self.volatility.define(sites.scope(VOLATILITY), data)
        y, variance = self.family.define(sites.scope(FAMILY), data, noise_variance(log_variance, data))
        states, regression = self.state_equation.define(sites, data, log_variance)
        return System(StateSpace(states, variance), regression, y, log_variance)

    def declare(self, sites: Sites, data: Arrays) -> Sites:
        self.family.auxiliary(sites, self.define(sites, data).normals_in_a_draw())
        return sites

    def score(self, sites: Sites, data: Arrays, coefficients: Coefficients | None = None) -> Array:
        """Declare all sites, and return their log likelihood."""
        system = self.define(sites, data)
        total = system.log_likelihood(coefficients) + self.family.remainder(
            data, noise_variance(system.log_variance, data)
        )
        if (normals := self.family.auxiliary(sites, system.normals_in_a_draw())) is None:
            return total
        signal = self.state_equation.signal(data.x, system.log_variance, system.draw(normals))
        return self.family.corrected(total, sites.draw(), data, (system.model, system.y), signal)

    def start(self, rng: RandomNumbers, data: Arrays) -> Values:
        """The parts' starting values, dispersed so that R-hat can see chains that stay apart."""
        sites = self.declare(Sites.at_start(), data)
        flat, unravel = ravel_pytree(sites.values(~Move.DISCRETE))
        return sites.values() | unravel(flat + 2 * rng.uniform(len(flat)) - 1)

    def log_prior(self, values: Values, data: Arrays, move: Move | None = None) -> Array:
        return self.declare(Sites.at(values), data).log_prior(move)

    def log_likelihood(self, values: Values, data: Arrays, coefficients: Coefficients | None = None) -> Array:
        return self.score(Sites.at(values), data, coefficients)

    def draw_latent(
        self, rng: RandomNumbers, values: Values, data: Arrays, given: Coefficients | None = None
    ) -> Latent:
        sites = Sites.at(values)
        system = self.define(sites, data)
        return system.draw(self.family.auxiliary(sites, system.normals_in_a_draw()) or rng, given)

    def latent_given_y(self, sites: Sites, data: Arrays) -> Latent:
        """Declare all sites, and the standard normals from which the smoother makes the paths."""
        system = self.define(sites, data)
        return system.draw(auxiliary_normals(sites, system.normals_in_a_draw()))

    def update_given_paths(self, rng: RandomNumbers, values: Values, data: Arrays, latent: Latent) -> Values:
        """Let each part make its own moves."""
        system = self.define(Sites.at(values), data)
        errors = data.y - self.state_equation.signal(data.x, system.log_variance, latent)
        shocks = errors / jnp.sqrt(system.model.noise_variance)
        values = self.state_equation.update(rng, values, data, latent.paths)
        values = within(FAMILY, values, lambda scoped: self.family.update(rng, scoped, shocks))
        draw = self.declare(Sites.at(values), data).draw()

        def by_row(log_variance: Array) -> Array:
            variance = self.family.restore(draw, noise_variance(log_variance, data))
            return normal_log_density(data.y, self.state_equation.signal(data.x, log_variance, latent), variance)

        return within(VOLATILITY, values, lambda scoped: self.volatility.update(rng, scoped, data, by_row))

    def likelihood_given_shocks(self, values: Values, data: Arrays, latent: Latent) -> Callable[[Values], Array] | None:
        """The log likelihood of the states' scales with the shocks held fixed: a quadratic, with no filter pass."""

        def linear_form(values: Values) -> PyTree:
            return self.state_equation.linear_form(self.define(Sites.at(values), data).model.states, latent.paths)

        if self.family.held(latent) is None or (form := linear_form(values)) is None:
            return None
        system, missing = self.define(Sites.at(values), data), jnp.isnan(data.y)
        weights = jnp.where(missing, 0, system.model.noise_variance**-0.5)
        signal = self.state_equation.signal(data.x, system.log_variance, latent)
        basis, present = weights[:, None] * form[0], form[1]
        slope, curvature = (weights * (jnp.where(missing, 0, system.y) - signal)) @ basis, basis.T @ basis

        def log_density(values: Values) -> Array:
            change = linear_form(values)[1] - present
            return (change * (slope - (curvature * change[:, None]).sum(0) / 2)).sum()

        return log_density

    def record(self, values: Values, data: Arrays, latent: Latent) -> dict[str, Quantity]:
        """The posterior variables."""
        sites = self.declare(Sites.at(values), data)
        self.state_equation.report_paths(sites, data, latent)
        return sites.reports


def noise_variance(log_variance: Array, data: Arrays) -> Array:
    return jnp.exp(log_variance) + data.noise_floor
