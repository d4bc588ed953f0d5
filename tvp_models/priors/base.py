"""What a component may ask of a prior."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvp_models.description import Description
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.sites import Sites, Values


class Slots(NamedTuple):
    """The states that a prior is placed on, all in the units in which the model is fitted."""

    rows: Any  # without the padding
    steps: int  # the rows that have an innovation, with the padding
    typical_log_variance: Float[Array, "states"]  # where chains start
    unit: Float[Array, "states"]  # one of the data's units
    offset: Float[Array, "states"]  # a value in the data's units maps to offset + unit * value
    constant: Array  # which regressors are all ones
    y_sd: Any = 1.0  # on the signal's scale
    padding: Any = 0
    y_change: Any = None  # the size of y's changes, where the model knows it


class Columns(NamedTuple):
    """The regressors that a prior on constant coefficients is placed on, and what it may know of y."""

    terms: Sequence[str]
    gram: Float[Array, "terms terms"]  # X'X/rows
    x_sd: Float[Array, "terms"]  # one for a constant column
    y_mean: Any
    y_sd: Any
    y_unit: Any
    log_noise_sd: Any
    change_ratios: Any = None  # the size of y's changes over that of each regressor's


class DriftPrior(Description):
    """A prior on the variances ω of the states' innovations. It reports a scale per state as `theta_sr`."""

    changes_in_time: ClassVar[bool] = False
    has_memory: ClassVar[bool] = False  # whether ω depends on the step before

    @property
    def has_predictive_mean(self) -> bool:
        return not self.changes_in_time

    @staticmethod
    def _from_distribution(name: str, law: Any) -> Description | None:
        from tvp_models.priors.law import Law

        return Law.of(name, law, lowest=0)

    def check_terms(self, terms: list[str], all_ones: list[str]) -> None:
        """Refuse settings that do not fit these regressors."""

    def for_terms(self, terms: Sequence[str]) -> Self:
        """With its settings by name put in the order of these terms."""
        return self

    def define(self, sites: Sites, slots: Slots) -> Array:
        """Declare the unknowns and return log ω: per state, or per step and state if it changes in time."""
        raise NotImplementedError

    def update(self, rng: RandomNumbers, values: Values, slots: Slots, shocks: Float[Array, "steps states"]) -> Values:
        """Update the own sites given the innovations, which are `shocks` times the present √ω."""
        return values

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        """Step the reported variables into the next period. `drift_sd` is then √ω of that period."""
        return latest | {"drift_sd": latest["theta_sr"]}

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, Any]:
        """The further variables from which a simulation can `advance` into its first row."""
        return {}


class ChangingPrior(DriftPrior):
    """A prior under which ω changes from one step to the next."""

    changes_in_time = True
    has_memory = True

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, Any]:
        return {"drift_sd": theta_sr}


class RegressionPrior(Description):
    """A prior under which constant coefficients are jointly normal, given its own unknowns."""

    has_units: ClassVar[bool] = False  # whether its numbers are in the data's units, and not in standardised ones

    @staticmethod
    def _from_distribution(name: str, law: Any) -> Description | None:
        from tvp_models.priors.law import for_coefficients

        return for_coefficients(name, law)

    def check_regressors(self, terms: Sequence[str]) -> None:
        """Refuse settings that do not fit these regressors."""

    def for_terms(self, terms: Sequence[str]) -> Self:
        """With its settings by name put in the order of these terms."""
        return self

    def noise_guess(self) -> tuple[float, float]:
        """For the default prior on the errors' sd: its guess, in sds of y, and its sample size."""
        return 0.5**0.5, 0.01

    def define_coefficients(self, sites: Sites, columns: Columns) -> CoefficientPrior:
        raise NotImplementedError


class MeanPrior(RegressionPrior):
    """A prior under which the mean coefficients are normal, given its own unknowns."""

    has_units = True
    shrinks: ClassVar[bool] = False

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        """Declare the unknowns and return each coefficient's prior mean and variance."""
        raise NotImplementedError

    def define_coefficients(self, sites: Sites, columns: Columns) -> CoefficientPrior:
        """The prior applies to the coefficients of standardised regressors."""
        zeros = jnp.zeros_like(columns.x_sd)
        start = zeros + jnp.log(columns.y_sd**2 + columns.y_mean**2)
        slots = Slots(1, 1, start, columns.y_unit * columns.x_sd, zeros, zeros > 0, columns.y_sd)
        mean, variance = self.for_terms(columns.terms).define_mean(sites, slots)
        log_scale = jnp.log(variance + jnp.finfo(variance.dtype).tiny) / 2 - jnp.log(columns.x_sd)
        return CoefficientPrior(mean / columns.x_sd, log_scale, jnp.eye(len(zeros)))


def report_scale(sites: Sites, log_variance: Array) -> Array:
    sites.report("theta_sr", jnp.exp(log_variance / 2), "term")
    return log_variance
