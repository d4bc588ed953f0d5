"""Where each block lies among the states, the innovations and the constant coefficients, and each row's inputs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tvp_models.components.block import Block, Kind
from tvp_models.components.drift import Drift
from tvp_models.data.clock import Clock


class Inputs(NamedTuple):
    """What a structural model takes for each row. All have the rows as their first axis."""

    design: Any  # for each state
    loading: Any  # for each spread innovation and state; None if there is none
    regressors: Any  # for each constant coefficient
    moves: Any  # whether the row starts a new period
    first: Any
    sums: Any = None  # if only sums of rows are seen


class Layout:
    """Attributes:
    moving, constant: the blocks of states and those of coefficients, each in the order of their entries.
    places: each block's entries among those.
    scale_of: for each innovation, its place in `sigma_state`, or −1 if it is always zero.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self.moving = sorted((b for b in blocks if b.placement is not Kind.CONSTANT), key=lambda b: b.placement)
        self.constant: list[Any] = [block for block in blocks if block.placement is Kind.CONSTANT]
        self.drifts = [drift for block in blocks for drift in block.drifts()]
        self.places = _end_to_end(self.moving) | _end_to_end(self.constant)
        self._spread = [block for block in self.moving if block.placement is Kind.SPREAD]
        self._own = sum(block.size for block in self.moving if block not in self._spread)
        self.scale_of, taken = np.full(self._own + len(self._spread), -1), 0
        for block in blocks:
            for drift in block.drifts():
                self.scale_of[self.innovations(block, drift)] = taken + np.arange(len(drift.labels))
                taken += len(drift.labels)

    def innovations(self, block: Block, drift: Drift) -> np.ndarray:
        first = self._own + self._spread.index(block) if block in self._spread else self.places[block].start
        return first + np.array(drift.states)

    def coordinates(self) -> dict[str, list[Any]]:
        shared = {
            "component": [block.label for block in self._blocks],
            "innovation": [label for drift in self.drifts for label in drift.labels],
            "state": [f"{block.label} {number + 1}" for block in self.moving for number in range(block.size)],
        }
        own = {name: labels for block in self._blocks for name, labels in block.coordinates().items()}
        return shared | own | {drift.dimension: list(drift.labels) for drift in self.drifts}

    def by_calendar(self, clock: Clock) -> Inputs:
        """The inputs as they would be if every regressor were one."""
        rows, patterns = len(clock.index), {block: block.pattern(clock) for block in self._blocks}
        design, regressors = (
            np.column_stack([np.zeros((rows, 0)), *(patterns[block].design for block in blocks)])
            for blocks in (self.moving, self.constant)
        )
        loading = np.zeros((rows, len(self._spread), design.shape[1]))
        for number, block in enumerate(self._spread):
            loading[:, number, self.places[block]] = patterns[block].loading
        return Inputs(design, loading if self._spread else None, regressors, clock.moves, np.arange(rows) == 0)

    def with_regressors(self, inputs: Inputs, x: Any, columns: Mapping[Block, range]) -> Inputs:
        """`columns` says which of x's belong to a block. x may be a JAX array."""
        xp: Any = jnp if isinstance(x, jax.Array) else np
        padded = xp.concatenate([x, xp.ones((len(x), 1))], axis=1)

        def factors(blocks: Sequence[Block]) -> Any:
            chosen = [-1 if term is None else columns[block][term] for block in blocks for term in block.regressor_of()]
            return padded[:, np.array(chosen, int)]

        with np.errstate(invalid="ignore"):  # a forecast path may have exploded
            design, regressors = inputs.design * factors(self.moving), inputs.regressors * factors(self.constant)
        return inputs._replace(design=design, regressors=regressors)


def _end_to_end(blocks: Sequence[Block]) -> dict[Block, slice]:
    ends = np.cumsum([block.size for block in blocks], dtype=int).tolist()
    return {block: slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True)}
