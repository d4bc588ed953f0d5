"""What a component may ask of a prior."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvp_models.description import Description
from tvp_models.numerics.noise import Noise
from tvp_models.priors.sites import Sites, Values


class Slots(NamedTuple):
    """The states that a prior is placed on, all in the units in which the model is fitted."""

    steps: int
    typical_log_variance: Float[Array, "states"]  # where chains start
    unit: Float[Array, "states"]  # one of the data's units
    offset: Float[Array, "states"]  # a value in the data's units maps to offset + unit * value
    constant: Array  # which regressors are all ones


class DriftPrior(Description):
    """A prior on the variances ω of the states' innovations. It reports a scale per state as `theta_sr`."""

    changes_in_time: ClassVar[bool] = False

    @property
    def has_predictive_mean(self) -> bool:
        return True

    def check_size(self, size: int) -> None:
        """Refuse settings that do not fit this number of states."""

    def define(self, sites: Sites, slots: Slots) -> Array:
        """Declare the unknowns and return log ω: per state, or per step and state if it changes in time."""
        raise NotImplementedError

    def update(self, noise: Noise, values: Values, slots: Slots, shocks: Float[Array, "steps states"]) -> Values:
        """Update the own sites given the innovations, which are `shocks` times the present √ω."""
        return values

    def advance(self, noise: Noise, latest: Values, slots: Slots) -> Values:
        """Step the reported variables into the next period. `drift_sd` is then √ω of that period."""
        return latest | {"drift_sd": latest["theta_sr"]}


class MeanPrior(Description):
    """A prior under which the mean coefficients are normal, given its own unknowns."""

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        """Declare the unknowns and return each coefficient's prior mean and variance."""
        raise NotImplementedError


def report_scale(sites: Sites, log_variance: Array) -> Array:
    sites.report("theta_sr", jnp.exp(log_variance / 2), "term")
    return log_variance
