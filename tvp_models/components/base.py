"""What a structural model may ask of each of its components."""

import copy
import enum
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models import checks
from tvp_models.components.drift import Drift
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.description import Description, one_of
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.numerics.types import Numbers
from tvp_models.priors.base import DriftPrior, Normal
from tvp_models.priors.half_normal import LongTailed
from tvp_models.priors.sd_prior import USUAL_SD_PRIOR
from tvp_models.priors.sites import Sites, Values

Coordinates = dict[str, list[Hashable]]
"""The labels along each dimension of some posterior variables."""


class Kind(enum.IntEnum):
    """How a component's entries move. The filter wants the states in this order."""

    TRANSITION = 0  # by a matrix, and each with a separate innovation
    WALK = 1  # each by a separate innovation
    SPREAD = 2  # by one innovation, which enters them as the row's loading says
    CONSTANT = 3  # not at all: they are coefficients, and no states


class Pattern(NamedTuple):
    """What the calendar decides, with the axes (rows, entries)."""

    design: np.ndarray
    loading: np.ndarray | None = None
    restarts: np.ndarray | None = None  # where a state with a separate innovation may jump to any value


class Dynamics(NamedTuple):
    """In the first row the states are start @ N(mean, diag variance)."""

    mean: Array
    variance: Array
    transition: Array | None = None
    start: Array | None = None


@dataclass(frozen=True)
class Component(Description):
    """A component of a structural model. It is `bound` to a table before anything is asked of it.

    Args:
        name: what the results call it. It is needed only to tell two of one kind apart.
    """

    name: str | None = field(default=None, kw_only=True)
    entries: tuple[Hashable, ...] = field(default=(), init=False, metadata={"in_config": False})  # found in the table
    # What its default priors take of y's changes as their unit. None gives it bsts's, which follow the sd of y.
    share_of_changes: float | None = field(default=None, init=False, repr=False, metadata={"in_config": False})

    kind: ClassVar[Kind] = Kind.WALK
    has_level: ClassVar[bool] = False
    usual_name: ClassVar[str]
    usual_step: ClassVar[float] = 0.5  # the scale of the default prior on its steps, in units of y's changes

    def __post_init__(self) -> None:
        self._check(checks.text, "name", optional=True)

    @property
    def label(self) -> str:
        return self.name or self.usual_name

    @property
    def key(self) -> str:
        """What the names of its posterior variables start with."""
        return re.sub(r"\W", "_", self.label)

    @property
    def coefficient_name(self) -> str:
        """The posterior variable that holds its coefficients, if it has any."""
        return f"{self.key}_effect"

    @property
    def right_side(self) -> str | None:
        """The formula of its regressors, if it has any."""
        return None

    @property
    def placement(self) -> Kind:
        return self.kind

    @property
    def size(self) -> int:
        return len(self.entries)

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        """With the `entries` that these rows give it. `terms` are those of its `right_side`."""
        return self._with(entries=tuple(terms))

    def following_changes(self, share: float) -> Self:
        """With default priors that are relative to this share of y's changes."""
        return self._with(share_of_changes=share)

    def after_columns(self, count: int) -> Self:
        """Told that so many dynamic regressors come before those of its `right_side`."""
        return self

    def learning_pivots(self, has_receiver: bool) -> Self:
        """Told to learn the pivots of any drifting slopes, and whether another component has a `receiver`."""
        return self

    @property
    def receiver(self) -> int | None:
        """The entry that takes up the `spillover` of all components, if it has one."""
        return 0 if self.has_level else None

    def pattern(self, clock: Clock) -> Pattern:
        """By default the first entry is seen in every row."""
        return Pattern(np.tile(np.eye(self.size)[0], (len(clock.index), 1)))

    def notes_on_rows(self, clock: Clock) -> list[str]:
        """What the user should know about how it reads the fitted rows."""
        return []

    def rows_in_a_cycle(self, clock: Clock) -> float | None:
        """If it is a season."""
        return None

    def notes_on_future(self, clock: Clock, fitted_rows: int) -> list[str]:
        """What the user should know about the rows after the fitted ones."""
        return []

    def regressor_of(self) -> list[int | None]:
        """For each entry, the term of `right_side` by which its design is multiplied."""
        return [None] * self.size

    def centres(self, data: Arrays) -> Array | None:
        """For each entry, what was taken from its regressor. None if it has no regressors."""
        return None

    def coordinates(self) -> Coordinates:
        return {}

    def drifts(self) -> list[Drift]:
        return []

    def define(self, sites: Sites, data: Arrays) -> None:
        """Declare and report its unknowns, but for those of the drifts."""

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        """From the reported variables alone, so that it serves a saved fit too."""
        raise NotImplementedError

    def spillover(self, draw: Values, data: Arrays) -> Array | None:
        """For each entry, how far a step of one moves the `receiver` too. None if it does not."""
        return None

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        """In place of `dynamics`, for a constant component."""
        raise NotImplementedError

    def update(self, rng: RandomNumbers, values: Values, draw: Values, data: Arrays, path: Array) -> Values:
        """Update the sites of `define` given the component's states."""
        return values

    def report(self, sites: Sites, values: Array) -> None:
        """Report more than the contribution, from the states in all rows or from the coefficients."""

    def _with(self, **attributes: object) -> Self:
        """A copy with these attributes. `dataclasses.replace` would check them again, and lose what `bound` found."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _without(self, **neutral: object) -> Self:
        """With other values for settings that only `pattern` reads, from `given`.

        Models that differ only in those can then share their compiled code.
        """
        return self._with(**neutral, _given=self)

    @property
    def given(self) -> Self:
        """As the user described it."""
        return vars(self).get("_given", self)

    def _check_parts(self, priors: Sequence[str] = ("prior",), initials: Sequence[str] = ("initial",)) -> None:
        self._check(one_of(DriftPrior), *priors, optional=True)
        self._check(one_of(Normal), *initials, optional=True)

    def _drift(self, prior: DriftPrior | None, states: Sequence[int] = (0,)) -> Drift:
        """One scale for all of `states`, named as the component."""
        return Drift(self.key, prior or self._usual_prior(), (self.label,), tuple(states))

    def _usual_prior(self, of_bsts: DriftPrior = USUAL_SD_PRIOR, scale: float | None = None) -> DriftPrior:
        """On the sd of its steps. `scale` replaces `usual_step`."""
        if self.share_of_changes is None:
            return of_bsts
        return LongTailed(self.share_of_changes * (scale or self.usual_step))

    def _first_level(self, initial: Normal | None, data: Arrays) -> Dynamics:
        """The first y may be a holiday or an outlier, so the default reaches from there to the mean of y."""
        scales = data.prior_scales
        variance = scales.first_variance
        if self.share_of_changes is not None:
            variance = jnp.maximum(variance, data.y_variance + (scales.first - scales.mean) ** 2)
        return starting(initial, data, 1, scales.first, variance)


class RandomWalks(Component):
    """States that follow random walks, by default with one sd under `prior`, from independent `initial` values."""

    prior: DriftPrior | None
    initial: Normal | None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts()

    def drifts(self) -> list[Drift]:
        return [self._drift(self.prior)]

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        return starting(self.initial, data, self.size, variance=self._first_variance(data))

    def _first_variance(self, data: Arrays) -> Array:
        """A peak in one of many seasons is far larger than the sd of y."""
        if self.share_of_changes is None:
            return data.y_variance
        return jnp.maximum(data.y_variance, (data.prior_scales.changes.largest / 2) ** 2)


def starting(
    initial: Normal | None, data: Arrays, size: int, mean: Numbers = 0.0, variance: Numbers | None = None
) -> Dynamics:
    """Independent states under the user's prior, or else with this mean and by default y's variance."""
    if initial is not None:
        mean, sd = initial.moments(size)
        mean, variance = mean * data.y_unit, (sd * data.y_unit) ** 2
    elif variance is None:
        variance = data.y_variance
    return Dynamics(jnp.zeros(size) + mean, jnp.zeros(size) + variance)
