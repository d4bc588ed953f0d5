"""Any continuous law, carried to the real line, where the samplers move."""

import jax.numpy as jnp
import numpy as np
from jax import Array, nn
from numpyro.distributions import Distribution, constraints

from tvp_models.numerics.types import Number

_SEARCHED = np.linspace(-25, 25, 101)


def bounds_of(law: Distribution) -> tuple[Number, Number]:
    return getattr(law.support, "lower_bound", -np.inf), getattr(law.support, "upper_bound", np.inf)


class OnRealLine(Distribution):
    """The law of u, where x has the given law and u is, entry by entry:

    (x − origin)/step without a bound, log(distance from it/step) with one, and the logit of x's place between two.
    """

    support = constraints.real
    pytree_data_fields = ("law", "origin", "step")

    def __init__(self, law: Distribution, shape: tuple[int, ...], origin: Number = 0.0, step: Number = 1.0) -> None:
        self.law, self.origin, self.step = law, origin, step
        super().__init__(batch_shape=shape, validate_args=False)

    def value_at(self, position: Array) -> Array:
        has_lower, has_upper, anchor, width = self._ends()
        outward = jnp.exp(jnp.where(has_lower ^ has_upper, position, 0))
        distance = jnp.where(has_lower & has_upper, nn.sigmoid(position), outward)
        return anchor + width * jnp.where(has_lower | has_upper, distance, position)

    def position_of(self, value: Number) -> Array:
        has_lower, has_upper, anchor, width = self._ends()
        distance, limits = (value - anchor) / width, jnp.finfo(jnp.result_type(float))
        rest = jnp.where(has_lower & has_upper, jnp.maximum(1 - distance, limits.eps), 1)
        return jnp.where(has_lower | has_upper, jnp.log(jnp.maximum(distance, limits.tiny) / rest), distance)

    def start(self, typical: Number | None = None) -> Array:
        """Where the law has mass, and as near to a `typical` value as that allows."""
        near = jnp.zeros(self.batch_shape)
        if typical is not None:
            lower, upper = bounds_of(self.law)
            is_inside = (lower < typical) & (typical < upper)
            near += jnp.where(is_inside, self.position_of(typical), 0)
        shifts = _SEARCHED.reshape(-1, *[1] * near.ndim)
        scores = self.log_prob(near[None] + shifts) - shifts**2 / (50 if typical is None else 4)
        return near + jnp.asarray(_SEARCHED)[scores.argmax(0)]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.position_of(self.law.expand(self.batch_shape).sample(key, sample_shape))

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        has_lower, has_upper, _, width = self._ends()
        between = nn.log_sigmoid(value) + nn.log_sigmoid(-value)
        log_slope = jnp.where(has_lower & has_upper, between, jnp.where(has_lower | has_upper, value, 0))
        total = self.law.log_prob(self.value_at(value)) + log_slope + jnp.log(abs(width))
        return jnp.where(total < jnp.inf, total, -jnp.inf)  # x may round to a bound at which the density has a pole

    def _ends(self) -> tuple[Array, Array, Array, Array]:
        """Which bounds there are; from where x is measured, and in which signed unit."""
        lower, upper = (jnp.asarray(bound, float) for bound in bounds_of(self.law))
        has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
        anchor = jnp.where(has_lower, lower, jnp.where(has_upper, upper, self.origin))
        width = jnp.where(has_upper, jnp.where(has_lower, upper - anchor, -self.step), self.step)
        return has_lower, has_upper, anchor, width
