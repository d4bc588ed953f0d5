"""Laws of log scales. Under a small pole, real mass lies below what a float can hold, so no scale leaves the log."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax, nn, random
from jax.scipy.special import gammaincc, gammaln
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, Normal, constraints
from numpyro.distributions.constraints import Constraint
from scipy import special

from tvp_models.numerics.types import Number


def log(value: Number) -> Number:
    """Of a hyperparameter. A known number stays one, and a sampled value is traced."""
    return math.log(value) if isinstance(value, float | int) else jnp.log(value)


def normal(mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, shape: tuple[int, ...] = ()) -> Distribution:
    return Normal(jnp.broadcast_to(mean, shape) if shape else mean, sd, validate_args=False)


class _Shifted(Distribution):
    """A law on the real line whose parameters broadcast against each other."""

    support = constraints.real

    def __init__(self, **parameters: ArrayLike) -> None:
        shape = lax.broadcast_shapes(*(jnp.shape(value) for value in parameters.values()))
        for name, value in parameters.items():
            setattr(self, name, jnp.asarray(value, float))
        super().__init__(batch_shape=shape, validate_args=False)


class LogGamma(_Shifted):
    """loc + log G, with G ~ Gamma(concentration, 1). So loc is minus the log of the rate."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {"concentration": constraints.positive, "loc": constraints.real}
    sign: ClassVar[int] = 1

    def __init__(self, concentration: ArrayLike, loc: ArrayLike = 0.0) -> None:
        super().__init__(concentration=concentration, loc=loc)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + self.sign * random.loggamma(key, self.concentration, sample_shape + self.batch_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        standard = self.sign * (value - self.loc)
        return self.concentration * standard - jnp.exp(standard) - gammaln(self.concentration)


class LogInverseGamma(LogGamma):
    """loc − log G, with G ~ Gamma(concentration, 1). So loc is the log of the scale."""

    sign = -1


class ScaledLogGamma(_Shifted):
    """stretch · (loc + log G), with G ~ Gamma(concentration, 1)."""

    arg_constraints: ClassVar[dict[str, Constraint]] = LogGamma.arg_constraints | {"stretch": constraints.positive}

    def __init__(self, concentration: ArrayLike, loc: ArrayLike, stretch: ArrayLike) -> None:
        super().__init__(concentration=concentration, loc=loc, stretch=stretch)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.stretch * LogGamma(self.concentration, self.loc).sample(key, sample_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        return LogGamma(self.concentration, self.loc).log_prob(value / self.stretch) - jnp.log(self.stretch)


class LogitBoundedInverseGamma(_Shifted):
    """loc + logit V, where V is inverse gamma with the scale exp(log_scale), and cut off at one."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {
        "concentration": constraints.positive,
        **dict.fromkeys(("log_scale", "loc", "log_mass"), constraints.real),
    }

    def __init__(self, concentration: Number, log_scale: Number, loc: ArrayLike = 0.0) -> None:
        if isinstance(concentration, float) and isinstance(log_scale, float):  # spares every pass an iteration
            log_mass: Number = math.log(special.gammaincc(concentration, math.exp(log_scale)))
        else:
            # Where the mass below the cut underflows, the density must come out as zero and not as infinite.
            mass = gammaincc(concentration, jnp.exp(log_scale))
            log_mass = jnp.where(mass > 0, jnp.log(mass), jnp.inf)
        super().__init__(concentration=concentration, log_scale=log_scale, loc=loc, log_mass=log_mass)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        log_below = self.log_mass + jnp.log(random.uniform(key, sample_shape + self.batch_shape))

        def bisect(number: Array, logit: Array) -> Array:
            gamma = jnp.exp(self.log_scale - nn.log_sigmoid(logit))
            too_high = jnp.log(gammaincc(self.concentration, gamma)) > log_below
            return logit + jnp.where(too_high, -256.0, 256.0) * 0.5**number

        return self.loc + lax.fori_loop(0, 50, bisect, jnp.zeros_like(log_below))

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        logit = value - self.loc
        log_gamma = self.log_scale - nn.log_sigmoid(logit)
        return LogGamma(self.concentration).log_prob(log_gamma) + nn.log_sigmoid(-logit) - self.log_mass


class LogitBeta(_Shifted):
    """loc + logit B, with B ~ Beta(a, b): the Z distribution, and the log of a ratio of two gammas."""

    arg_constraints: ClassVar[dict[str, Constraint]] = {
        "a": constraints.positive,
        "b": constraints.positive,
        "loc": constraints.real,
    }

    def __init__(self, a: ArrayLike, b: ArrayLike, loc: ArrayLike = 0.0) -> None:
        super().__init__(a=a, b=b, loc=loc)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = sample_shape + self.batch_shape
        top, bottom = random.loggamma(key, jnp.stack([jnp.broadcast_to(value, shape) for value in (self.a, self.b)]))
        return self.loc + top - bottom

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        standard = value - self.loc
        log_beta = gammaln(self.a) + gammaln(self.b) - gammaln(self.a + self.b)
        return self.a * standard - (self.a + self.b) * nn.softplus(standard) - log_beta
