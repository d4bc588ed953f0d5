"""The base of a user's own component."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from tvp_models import checks
from tvp_models.components.base import Component, Dynamics, Kind, Pattern, starting
from tvp_models.components.drift import Drift
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.errors import ConfigError
from tvp_models.priors.base import DriftPrior, Normal
from tvp_models.priors.custom import declaring, freeze_fields
from tvp_models.priors.custom_code import Sample, record
from tvp_models.priors.sites import Sites, Values


@dataclass(frozen=True)
class CustomComponent(Component):
    """The base class for a component of your own.

    Subclass it as a frozen dataclass, whose fields are its keywords. Set `size`, and write `transition` for T or
    `design` for z. The component adds z_t · α_t to the signal, and its states α follow:

        α_t = T α_{t-1} + N(0, σ² I)

    Args:
        prior: the prior on σ. None takes the default of the model's `prior_scale`.
        initial: the prior on each first state. None means N(0, s²), where s is the sd of y.
        name: what the results call it. None means the name of your class, in lower case with underscores.

    Attributes:
        size (int): the number of states, by default 1.
        shocked: the positions of the states that take random steps. None, the default, means all.
        has_level (bool): whether the first state is the level of y. It then starts at the first y, and replaces the
            intercept.

    Raises:
        ConfigError: if a prior is of the wrong kind.
    """

    _: KW_ONLY
    prior: DriftPrior | None = None
    initial: Normal | None = None

    kind, size = Kind.TRANSITION, 1
    shocked: ClassVar[tuple[int, ...] | None] = None

    def transition(self, sample: Sample) -> ArrayLike:
        """Declare the component's unknowns, and compute T from them with `jax.numpy`.

        Unless you write this method, T is the identity, so the states are random walks.

        Args:
            sample: a function that works as `numpyro.sample(name, distribution)` does, for a continuous distribution of
                one number. The posterior has the draws as `component.name`.

        Returns:
            A matrix with the shape (size, size).
        """
        return np.eye(self.size)

    def design(self, time: pd.Index) -> ArrayLike | Sequence[Sequence[float]] | pd.DataFrame:
        """Say how the states enter y in each row.

        Unless you write this method, the first state enters with the weight one, and the others do not.

        Args:
            time: the dates of the rows, and in a forecast those of the future too.

        Returns:
            z, as known numbers with the shape (rows, size).
        """
        return np.tile(np.eye(self.size)[0], (len(time), 1))

    def __init_subclass__(cls, public: bool = False) -> None:
        super().__init_subclass__(public)
        cls.usual_name = re.sub("(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts()
        freeze_fields(self)

    def pattern(self, clock: Clock) -> Pattern:
        design = np.asarray(self.design(clock.index), float)
        if design.shape != (len(clock.index), self.size) or not np.isfinite(design).all():
            wanted = f"finite numbers with the shape {len(clock.index), self.size}"
            raise ConfigError(f"{type(self).__name__}.design must return {wanted}. Its shape is {design.shape}.")
        return Pattern(design)

    def drifts(self) -> list[Drift]:
        owner = type(self).__name__
        states = set(range(checks.whole(f"{owner}: size", self.size)))
        shocked = set(self._shocked_states)
        if not shocked <= states:
            raise ConfigError(f"{owner}: shocked must list positions from 0 to {self.size - 1}, not {self.shocked!r}.")
        return [self._drift(self.prior, sorted(shocked))] if shocked else []

    def define(self, sites: Sites, data: Arrays) -> None:
        self.transition(declaring(sites, type(self).__name__, self.key, {(): ()}))

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        matrix = jnp.asarray(self.transition(lambda name, law: draw[f"{self.key}.{name}"]), float)
        if matrix.shape != (self.size, self.size):
            wanted = f"a {self.size} by {self.size} matrix, as its size says"
            raise ConfigError(f"{type(self).__name__}.transition must return {wanted}, not the shape {matrix.shape}.")
        record(self, 1)
        is_level, scales = self.has_level & (np.arange(self.size) == 0), data.prior_scales
        variance = jnp.where(is_level, scales.first_variance, data.y_variance)
        return starting(self.initial, data, self.size, is_level * scales.first, variance)._replace(transition=matrix)

    def user_computation(self, sample: Sample, terms: int) -> ArrayLike:
        """T, and then the class attributes that compiled code depends on."""
        attributes = np.array([self.has_level, *self._shocked_states], float)
        return jnp.append(jnp.asarray(self.transition(sample), float), attributes)

    @property
    def _shocked_states(self) -> Sequence[int]:
        return range(self.size) if self.shocked is None else self.shocked
