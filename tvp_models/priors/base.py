"""What a component may ask of a prior."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvp_models.description import Description
from tvp_models.numerics.noise import Noise
from tvp_models.priors.sites import Sites, Values


class Slots(NamedTuple):
    """The states that a prior is placed on, all in the units in which the model is fitted."""

    rows: int
    steps: int  # the rows that have an innovation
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

    def check_terms(self, terms: list[str], all_ones: list[str]) -> None:
        """Refuse settings that do not fit these regressors."""

    def define(self, sites: Sites, slots: Slots) -> Array:
        """Declare the unknowns and return log ω: per state, or per step and state if it changes in time."""
        raise NotImplementedError

    def update(self, noise: Noise, values: Values, slots: Slots, shocks: Float[Array, "steps states"]) -> Values:
        """Update the own sites given the innovations, which are `shocks` times the present √ω."""
        return values

    def advance(self, noise: Noise, latest: Values, slots: Slots) -> Values:
        """Step the reported variables into the next period. `drift_sd` is then √ω of that period."""
        return latest | {"drift_sd": latest["theta_sr"]}

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, Any]:
        """The further variables from which a simulation can `advance` into its first row."""
        return {}


class ChangingPrior(DriftPrior):
    """A prior under which ω changes from one step to the next."""

    changes_in_time = True

    @property
    def has_predictive_mean(self) -> bool:
        return False

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, Any]:
        return {"drift_sd": theta_sr}


class MeanPrior(Description):
    """A prior under which the mean coefficients are normal, given its own unknowns."""

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        """Declare the unknowns and return each coefficient's prior mean and variance."""
        raise NotImplementedError


def report_scale(sites: Sites, log_variance: Array) -> Array:
    sites.report("theta_sr", jnp.exp(log_variance / 2), "term")
    return log_variance
