"""Laws of log scales. Under a small pole, real mass lies below what a float can hold, so no scale leaves the log."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax, nn, random
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, Normal, constraints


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

    arg_constraints: ClassVar[dict[str, Any]] = {"concentration": constraints.positive, "loc": constraints.real}
    sign: ClassVar[int] = 1

    def __init__(self, concentration: ArrayLike, loc: ArrayLike = 0.0) -> None:
        super().__init__(concentration=concentration, loc=loc)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + self.sign * random.loggamma(key, self.concentration, sample_shape + self.batch_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        standard = self.sign * (value - self.loc)
        return self.concentration * standard - jnp.exp(standard) - gammaln(self.concentration)


class LogInverseGamma(LogGamma):
    """loc − log G, with G ~ Gamma(concentration, 1). So loc is the log of the scale."""

    sign = -1


class LogitBeta(_Shifted):
    """loc + logit B, with B ~ Beta(a, b): the Z distribution, and the log of a ratio of two gammas."""

    arg_constraints: ClassVar[dict[str, Any]] = {
        "a": constraints.positive,
        "b": constraints.positive,
        "loc": constraints.real,
    }

    def __init__(self, a: ArrayLike, b: ArrayLike, loc: ArrayLike = 0.0) -> None:
        super().__init__(a=a, b=b, loc=loc)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = sample_shape + self.batch_shape
        top, bottom = random.loggamma(key, jnp.stack([jnp.broadcast_to(value, shape) for value in (self.a, self.b)]))
        return self.loc + top - bottom

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        standard = value - self.loc
        log_beta = gammaln(self.a) + gammaln(self.b) - gammaln(self.a + self.b)
        return self.a * standard - (self.a + self.b) * nn.softplus(standard) - log_beta
