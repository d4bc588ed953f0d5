"""What a component may ask of a prior, and the two priors that answer for a NumPyro distribution in its place."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro import distributions
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.checks import Check
from tvp_models.description import Description
from tvp_models.distribution_configs import checked_distribution, config_of, distribution_of, is_distribution, shown
from tvp_models.errors import ConfigError
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.real_line import OnRealLine
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.numerics.types import Number, Numbers
from tvp_models.priors.law import mass_outside, mixing_variance, require_continuous
from tvp_models.priors.per_term import PerTerm, as_numbers, in_order, one_or_each
from tvp_models.priors.sites import Move, Sites, Values


class Slots(NamedTuple):
    """The states that a prior is placed on, all in the units in which the model is fitted."""

    rows: int | np.integer | Array  # without the padding
    steps: int  # the rows that have an innovation, with the padding
    typical_log_variance: Float[Array, "states"]  # where chains start
    unit: Float[Array, "states"]  # one of the data's units
    offset: Float[Array, "states"]  # a value in the data's units maps to offset + unit * value
    constant: Array  # which regressors are all ones
    y_sd: Number = 1.0  # on the signal's scale
    padding: int | np.integer | Array = 0
    y_change: Array | None = None  # the size of y's changes, where the model knows it

    @classmethod
    def of_one_sd(cls, rows: int, typical_log_variance: Array, unit: Number, y_sd: Array, y_change: Array) -> "Slots":
        """For a single sd that is no state's, such as that of the errors."""
        one = jnp.ones(1)
        return cls(rows, rows, typical_log_variance * one, unit * one, 0 * one, one < 0, y_sd, 0, y_change)


class Columns(NamedTuple):
    """The regressors that a prior on constant coefficients is placed on, and what it may know of y."""

    terms: Sequence[str]
    gram: Float[Array, "terms terms"]  # X'X/rows
    x_sd: Float[Array, "terms"]  # one for a constant column
    y_mean: Number
    y_sd: Number
    y_unit: Number
    log_noise_sd: Number
    change_ratios: Float[Array, "terms"] | None = None  # the size of y's changes over that of each regressor's


class DriftPrior(Description):
    """A prior on the variances ω of the states' innovations. It reports a scale per state as `theta_sr`."""

    changes_in_time: ClassVar[bool] = False
    has_memory: ClassVar[bool] = False  # whether ω depends on the step before

    @property
    def has_predictive_mean(self) -> bool:
        return not self.changes_in_time

    @staticmethod
    def from_distribution(name: str, law: Distribution) -> Description | None:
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
        """Update its sites given the innovations, which are `shocks` times the present √ω."""
        return values

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        """Step the reported variables into the next period. `drift_sd` is then √ω of that period."""
        return latest | {"drift_sd": latest["theta_sr"]}

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, np.ndarray]:
        """The further variables from which a simulation can `advance` into its first row."""
        return {}


class ChangingPrior(DriftPrior):
    """A prior under which ω changes from one step to the next."""

    changes_in_time = True
    has_memory = True

    def before_first(self, rng: np.random.Generator, theta_sr: np.ndarray, rho: float) -> dict[str, np.ndarray]:
        return {"drift_sd": theta_sr}


class RegressionPrior(Description):
    """A prior under which constant coefficients are jointly normal, given its unknowns."""

    has_units: ClassVar[bool] = False  # whether its numbers are in the data's units, and not in standardised ones

    @staticmethod
    def from_distribution(name: str, law: Distribution) -> Description | None:
        """A normal becomes the library's, and so also serves where only that does."""
        prior = Law.of(name, law)
        if type(law) is not distributions.Normal:
            return prior
        parameters = config_of(law) or vars(law)
        return Normal(_without_spare_axis(parameters["loc"]), _without_spare_axis(parameters["scale"]))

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
    """A prior under which the mean coefficients are normal, given its unknowns."""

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


@dataclass(frozen=True)
class Normal(MeanPrior, public=True):
    """Independent normal priors on coefficients, or on the first states of a component.

        β_j ~ N(mean_j, sd²_j)

    Args:
        mean: in the data's units: one number for all terms, a list in their order, or a mapping by term. A term that
            the mapping leaves out has the mean zero.
        sd: the standard deviation, given in the same way. A mapping must name every term.

    Raises:
        ConfigError: if a mean is not finite, or an sd is not positive.

    References:
        - Scott, the R package bsts: `NormalPrior`.
    """

    mean: PerTerm
    sd: PerTerm

    def __post_init__(self) -> None:
        self._check(one_or_each(checks.number), "mean")
        self._check(one_or_each(checks.positive), "sd")

    def check_regressors(self, terms: Sequence[str]) -> None:
        self.for_terms(terms)

    def for_terms(self, terms: Sequence[str]) -> Self:
        mean = in_order("Normal: mean", self.mean, terms, default=0.0)
        return replace(self, mean=mean, sd=in_order("Normal: sd", self.sd, terms))

    def moments(self, size: int) -> tuple[Numbers, Numbers]:
        """The mean and the sd, each as one number or as an array of `size`."""
        return as_numbers("Normal: mean", self.mean, size), as_numbers("Normal: sd", self.sd, size)

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        mean, sd = self.moments(len(slots.unit))
        return slots.offset + mean * slots.unit, (sd * slots.unit) ** 2


@dataclass(frozen=True)
class Law(DriftPrior, MeanPrior):
    """A NumPyro distribution on each sd or each coefficient, independently. Its parameters may have an entry for each.

    They are in the data's units, whether or not the model standardises.

    Attributes:
        source: its config as JSON, so that equal laws share their compiled code; or itself, if it has none.
    """

    source: str | Distribution

    @classmethod
    def of(cls, name: str, law: Distribution, lowest: float = -math.inf, highest: float = math.inf) -> "Law":
        """For a parameter that lies between these limits."""
        if config := config_of(law):
            checked_distribution(config, name)
        prior = cls(json.dumps(config) if config else law)
        require_continuous(name, law)
        if where := mass_outside(law, lowest, highest):
            raise ConfigError(
                f"{name} cannot be {prior!r}, which has mass {where}. "
                "Cut it off there, as HalfNormal or TruncatedNormal do."
            )
        return prior

    @property
    def distribution(self) -> Distribution:
        return distribution_of(json.loads(self.source)) if isinstance(self.source, str) else self.source

    def __repr__(self) -> str:
        return shown(self.to_config()) if isinstance(self.source, str) else f"{type(self.source).__name__}(...)"

    def to_config(self) -> dict[str, object] | Distribution:
        return json.loads(self.source) if isinstance(self.source, str) else self.source

    def define(self, sites: Sites, slots: Slots) -> Array:
        typical = jnp.exp(slots.typical_log_variance / 2) / slots.unit
        sd = self.sampled(sites, "sd", Move.COLLAPSED, typical, step=1 / slots.unit)
        return report_scale(sites, 2 * jnp.log(sd * slots.unit))

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        """Where it is a mixture of normals, the filter still integrates the coefficients out. Else they are sites."""
        law, zeros = self._for_each(slots.unit.shape), jnp.zeros_like(slots.unit)
        if (variance := mixing_variance(sites, law, zeros)) is not None:
            return slots.offset + law.loc * slots.unit, variance * (law.scale * slots.unit) ** 2
        origin, move = -slots.offset / slots.unit, Move.COLLAPSED | Move.FILTERED
        value = self.sampled(sites, "coefficients", move, origin + 0.1 / slots.unit, origin, 1 / slots.unit)
        return slots.offset + value * slots.unit, zeros

    def sampled(
        self, sites: Sites, name: str, move: Move, typical: Number, origin: Number = 0.0, step: Number = 1.0
    ) -> Array:
        """Declare an unknown with this law and the shape of `typical`. `OnRealLine` explains `origin` and `step`."""
        site = OnRealLine(self._for_each(jnp.shape(typical)), jnp.shape(typical), origin, step)
        return site.value_at(sites.sample(f"raw_{name}", site, site.start(typical), move))

    def _for_each(self, shape: tuple[int, ...]) -> Distribution:
        law = self.distribution
        if law.batch_shape not in ((), shape):
            wanted = f"one number or {shape[0]}, one for each term" if shape > (1,) else "single numbers"
            raise ConfigError(
                f"The parameters of {self!r} have the shape {law.batch_shape}. Here they must be {wanted}."
            )
        return law


def law_or(check: Check[float], lowest: float = -math.inf, highest: float = math.inf) -> Check[float | Law]:
    """A check of a number that fixes a parameter, which also takes a distribution as its prior."""

    def either(name: str, value: object) -> float | Law:
        law = value.distribution if isinstance(value, Law) else value
        if is_distribution(law):
            return Law.of(name, law, lowest, highest)
        return check(name, value)

    return either


def fixed_or_sampled(
    given: float | Law, sites: Sites, name: str, move: Move, typical: Number, origin: Number = 0.0, step: Number = 1.0
) -> Number:
    """The value of a parameter that `law_or` has checked."""
    return given.sampled(sites, name, move, typical, origin, step) if isinstance(given, Law) else given


def report_scale(sites: Sites, log_variance: Array) -> Array:
    sites.report("theta_sr", jnp.exp(log_variance / 2), "term")
    return log_variance


def _without_spare_axis(parameter: float | Sequence[float]) -> PerTerm:
    """NumPyro gives a single number an axis of one if the other parameter has an axis."""
    if np.shape(parameter) == (1,):
        return cast(Sequence[float], parameter)[0]
    return parameter
