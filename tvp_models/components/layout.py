"""Where each component lies among the states, the innovations and the constant coefficients, and each row's inputs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from tvp_models.components.base import Component, Coordinates, Kind
from tvp_models.components.drift import Drift
from tvp_models.data.clock import Clock
from tvp_models.numerics.types import AnyArray, array_module

Rows = TypeVar("Rows", bound=AnyArray, covariant=True)


class Inputs(NamedTuple, Generic[Rows]):
    """What a structural model takes for each row. All have the rows as their first axis."""

    design: Rows  # for each state
    loading: Rows | None  # for each spread innovation and state
    regressors: Rows  # for each constant coefficient
    moves: Rows  # whether the row starts a new period
    first: Rows
    sums: Any = None  # what a model adds whose rows are only seen in sums
    restarts: Rows | None = None  # for each state, one where it may jump to any value


class Layout:
    """Where the entries of each component lie among a model's states and coefficients.

    Attributes:
        moving, constant: the components of states and those of coefficients, each in the order of their entries.
        places: each component's entries among those.
        scale_of: for each innovation, its place in `sigma_state`, or −1 if it is always zero.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self._components = components
        moving = [component for component in components if component.placement is not Kind.CONSTANT]
        self.moving = sorted(moving, key=lambda component: component.placement)
        self.constant = [component for component in components if component.placement is Kind.CONSTANT]
        self.drifts = [drift for component in components for drift in component.drifts()]
        self.places = _end_to_end(self.moving) | _end_to_end(self.constant)
        self._spread = [component for component in self.moving if component.placement is Kind.SPREAD]
        self._separate = sum(component.size for component in self.moving if component not in self._spread)
        self.scale_of = np.full(self._separate + len(self._spread), -1)
        taken = 0
        for component in components:
            for drift in component.drifts():
                self.scale_of[self.innovations(component, drift)] = taken + np.arange(len(drift.labels))
                taken += len(drift.labels)

    def innovations(self, component: Component, drift: Drift) -> np.ndarray:
        if component in self._spread:
            return self._separate + self._spread.index(component) + np.array(drift.states)
        return self.places[component].start + np.array(drift.states)

    def coordinates(self) -> Coordinates:
        coordinates: Coordinates = {
            "component": [component.label for component in self._components],
            "innovation": [label for drift in self.drifts for label in drift.labels],
            "state": [f"{part.label} {number + 1}" for part in self.moving for number in range(part.size)],
        }
        for component in self._components:
            coordinates |= component.coordinates()
        return coordinates | {drift.dimension: list(drift.labels) for drift in self.drifts}

    def by_calendar(self, clock: Clock) -> Inputs[np.ndarray]:
        """The inputs as they would be if every regressor were one."""
        rows = len(clock.index)
        patterns = {component: component.pattern(clock) for component in self._components}
        design = _side_by_side(rows, (patterns[component].design for component in self.moving))
        regressors = _side_by_side(rows, (patterns[component].design for component in self.constant))
        loading = np.zeros((rows, len(self._spread), design.shape[1]))
        for number, component in enumerate(self._spread):
            loading[:, number, self.places[component]] = patterns[component].loading
        inputs = Inputs(design, loading if self._spread else None, regressors, clock.moves, np.arange(rows) == 0)

        restarting = [component for component in self.moving if patterns[component].restarts is not None]
        if not restarting:
            return inputs
        restarts = np.zeros(design.shape)
        for component in restarting:
            restarts[:, self.places[component]] = patterns[component].restarts
        return inputs._replace(restarts=restarts)

    def with_regressors(
        self, inputs: Inputs[AnyArray], x: AnyArray, columns: Mapping[Component, range]
    ) -> Inputs[AnyArray]:
        """`columns` says which of x's belong to a component."""
        xp = array_module(x)
        padded = xp.concatenate([x, xp.ones((len(x), 1))], axis=1)

        def factors(components: Sequence[Component]) -> AnyArray:
            chosen = [-1 if at is None else columns[part][at] for part in components for at in part.regressor_of()]
            return padded[:, np.array(chosen, int)]

        with np.errstate(invalid="ignore"):  # a forecast path may have exploded
            design, regressors = inputs.design * factors(self.moving), inputs.regressors * factors(self.constant)
        return inputs._replace(design=design, regressors=regressors)


def _end_to_end(components: Sequence[Component]) -> dict[Component, slice]:
    ends = np.cumsum([component.size for component in components], dtype=int).tolist()
    return {component: slice(end - component.size, end) for component, end in zip(components, ends, strict=True)}


def _side_by_side(rows: int, blocks: Iterable[np.ndarray]) -> np.ndarray:
    """There may be none."""
    return np.column_stack([np.zeros((rows, 0)), *blocks])
