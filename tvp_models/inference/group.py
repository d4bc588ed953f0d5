"""What is to be sampled: of one series, and of a group of series that can share their compiled code."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from jax import Array
from jaxtyping import PyTree

from tvp_models.inference.lanes import Lanes, layout_of, stacked
from tvp_models.inference.settings import Settings
from tvp_models.priors.sites import Quantity, Values

State = TypeVar("State")

Quantities = dict[str, Quantity]
Records = tuple[Quantities, Values]
"""The posterior variables and the sampler's statistics."""

Memory = Mapping[str, np.ndarray]
"""Where the chains of a run stood at its end, with the axes (chain, ...). It is only ever a place to start from."""


class Sampler(Protocol[State]):
    """Hashable, with pure methods. `data` is any tree of arrays."""

    def __hash__(self) -> int: ...

    @property
    def default_warmup(self) -> int: ...

    @property
    def most_thinning(self) -> int: ...

    def init(self, key: Array, data: PyTree) -> State: ...

    def step(self, key: Array, state: State, data: PyTree, tune: Array) -> State: ...

    def record(self, state: State, data: PyTree) -> Records: ...


class Sampling(NamedTuple):
    """The run that is wanted for one series."""

    sampler: Sampler
    data: PyTree
    rows: int  # without the padding
    settings: Settings
    memory: Memory | None = None  # of an earlier run, to start from
    earlier_thin: float = 1
    path_draws: int | None = None  # in each chain, if the others will not keep their paths
    worth: int | None = None  # how many draws its own are to be worth, if more than they are

    @property
    def kind(self) -> tuple[object, ...]:
        """Those of one kind can form a group."""
        return self.sampler, layout_of(self.data), self.settings.draws, self.path_draws


class Group:
    """Series of one kind. Their settings differ at most in the seed and the time limit.

    Attributes:
        data, rows, seeds: with a leading axis of series.
        is_frugal: whether the group is one of very many, so that a sampler makes no more steps than the ESS needs.
    """

    def __init__(self, samplings: Sequence[Sampling], lanes: Lanes, is_frugal: bool = False) -> None:
        self.samplings, self.lanes, self.is_frugal = samplings, lanes, is_frugal
        self.first = samplings[0]
        self.settings, self.chains = self.first.settings, self.first.settings.chains
        self.data = stacked([sampling.data for sampling in samplings])
        self.rows = np.array([sampling.rows for sampling in samplings])
        self.seeds = np.array([sampling.settings.seed for sampling in samplings], np.int64)

    def __len__(self) -> int:
        return len(self.samplings)

    def chains_of(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each chain of these series: its series, and its number within that."""
        return np.repeat(series, self.chains), np.tile(np.arange(self.chains), len(series))
