"""The autoregressive gamma process of Gouriéroux and Jasiak (2006), along the first axis.

    k_t ~ Poisson(ρ λ_{t-1}/(1 − ρ)),   λ_t ~ Gamma(a + k_t, rate 1/(1 − ρ))

Each λ_t is Gamma(a, 1), and ρ is the autocorrelation.
"""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.constraints import Constraint

from tvp_models.numerics.autoregression import accumulate
from tvp_models.numerics.metropolis import select
from tvp_models.numerics.random_numbers import RandomNumbers, with_rng
from tvp_models.numerics.variates import log_gamma

_SERIES_TERMS = 50
_SERIES_REACH = 30.0


class LogGammaChain(Distribution):
    """The law of log λ for `steps` steps, with the counts k summed out."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {
        "shape_a": constraints.positive,
        "rho": constraints.unit_interval,
    }
    support = constraints.independent(constraints.real, 2)

    def __init__(self, shape_a: Array, rho: Array, steps: int) -> None:
        self.shape_a, self.rho = shape_a, rho
        super().__init__(event_shape=(steps, len(rho)), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape_a = jnp.broadcast_to(self.shape_a, sample_shape + self.event_shape[1:])

        def step(previous: Array, key: Array) -> tuple[Array, Array]:
            return with_rng(key, lambda rng: next_link(rng, previous, shape_a, self.rho)), previous

        keys = random.split(key, self.event_shape[0] + 1)
        return jnp.moveaxis(lax.scan(step, random.loggamma(keys[0], shape_a), keys[1:])[1], 0, -2)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        a, first = self.shape_a, value[..., 0, :]
        earlier, later = _scaled_neighbours(value, self.rho)
        links = a * later - jnp.exp(earlier) - jnp.exp(later) + log_bessel_series(a, earlier + later)
        return (a * first - jnp.exp(first) - gammaln(a) + links.sum(-2)).sum(-1)


def chain_from_shocks(rho: Array, shocks: Array, rest: Array | None = None) -> Array:
    """log λ from standard normals and, for a > ½, from Gamma(a − ½, 1) variates. At a = ½, √λ is a Gaussian AR(1)."""
    fresh = jnp.where((jnp.arange(len(shocks)) == 0)[:, None], 1, 1 - rho)
    innovations, persistence = jnp.sqrt(fresh / 2) * shocks, jnp.sqrt(rho)
    if rest is None:
        return jnp.log(accumulate(persistence, innovations) ** 2)

    def step(root: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = (persistence * root + row[0]) ** 2 + row[1]
        return jnp.sqrt(value), value

    return jnp.log(lax.scan(step, jnp.zeros_like(rho), (innovations, fresh * rest))[1])


def next_link(rng: RandomNumbers, log_lambda: Array, a: Array, rho: Array) -> Array:
    """Draw the next log λ. If the Poisson process has a first event, the rest of it is a noncentral χ²."""
    left_over = rho / (1 - rho) * jnp.exp(log_lambda) + jnp.log(rng.uniform(*a.shape))
    shifted, plain = rng.normal(2, *a.shape)
    extra = jnp.where(left_over > 0, ((shifted + jnp.sqrt(2 * abs(left_over))) ** 2 + plain**2) / 2, 0)
    return jnp.log1p(-rho) + jnp.logaddexp(log_gamma(rng, a), jnp.log(extra))


def draw_counts(rng: RandomNumbers, log_lambda: Array, a: Array, rho: Array) -> Array:
    """Each k given the λ on both sides of it: P(k) ∝ z^k/(k! Γ(a + k)), by inversion, with no upper limit."""
    log_z = jnp.add(*_scaled_neighbours(log_lambda, rho))
    z, uniforms = jnp.exp(log_z), rng.uniform(*log_z.shape)
    # Ten sds below the mode, where the mass that is left out is below the rounding error.
    mode = (jnp.sqrt((a - 1) ** 2 + 4 * z) - (a - 1)) / 2
    lowest = jnp.floor(jnp.maximum(mode - 10 * jnp.sqrt(mode), 0))
    mass = jnp.exp(lowest * log_z - gammaln(lowest + 1) - gammaln(a + lowest) - log_bessel_series(a, log_z))

    def is_open(state: tuple[Array, Array, Array]) -> Array:
        _, mass, remaining = state
        return (remaining > mass) & (mass > 0)

    def count_on(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, mass, remaining = state
        following = count + 1, mass * z / ((count + 1) * (a + count)), remaining - mass
        return select(is_open(state), following, state)

    return lax.while_loop(lambda state: is_open(state).any(), count_on, (lowest, mass, uniforms))[0]


def log_bessel_series(a: Array, log_z: Array) -> Array:
    """log Σ_k z^k/(k! Γ(a + k)), which is I_{a-1}(2√z)/z^((a-1)/2), to about 1e-8."""
    z, order = jnp.exp(log_z), a - 1
    near = order**2 + 4 * z < _SERIES_REACH**2
    # Each branch gets a harmless argument where it is not used, so that its gradient stays finite.
    small_z, total = jnp.where(near, z, 0), jnp.ones_like(z)
    for k in range(_SERIES_TERMS, 0, -1):
        total = 1 + total * small_z * (1 / (k * (order + k)))
    # Debye's expansion, in powers of 1/w.
    w = jnp.sqrt(jnp.where(near, _SERIES_REACH**2, order**2 + 4 * z))
    p = (order / w) ** 2
    third = (30375 - p * (369603 - p * (765765 - 425425 * p))) / 414720
    fourth = (4465125 - p * (94121676 - p * (349922430 - p * (446185740 - 185910725 * p)))) / 39813120
    correction = 1 + ((3 - 5 * p) / 24 + ((81 - p * (462 - 385 * p)) / 1152 + (third + fourth / w) / w) / w) / w
    far = w - order * jnp.log((order + w) / 2) + jnp.log(correction / jnp.sqrt(2 * jnp.pi * w))
    return jnp.where(near, jnp.log(total) - gammaln(a), far)


def _scaled_neighbours(log_lambda: Array, rho: Array) -> tuple[Array, Array]:
    """The log of each k's Poisson mean, and the log of the λ after it times its rate."""
    scaled = log_lambda - jnp.log1p(-rho)
    return scaled[..., :-1, :] + jnp.log(rho), scaled[..., 1:, :]
