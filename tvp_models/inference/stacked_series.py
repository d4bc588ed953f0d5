"""The series of one model. Those with equal posteriors are stacked, so that their sweep is compiled only once."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.random_numbers import subkey
from tvp_models.priors.sites import Quantity

Stacks = tuple[PyTree, ...]
"""For each group of series, a tree whose leaves have its series as their first axis."""

_PATH_LENGTH = 2.0  # what the series share mixes slowest, so many cheap sweeps do more than few thorough ones

Labels = tuple[tuple[str, tuple[Hashable, ...]], ...]


@dataclass(frozen=True)
class StackedSeries:
    ssms: tuple[StateSpaceModel, ...]
    labels: tuple[Labels, ...]  # of the dimensions of each one's variables

    @classmethod
    def of(
        cls, ssms: Sequence[StateSpaceModel], coordinates: Sequence[Mapping[str, Sequence[Hashable]]]
    ) -> "StackedSeries":
        labels = (tuple((dim, tuple(names)) for dim, names in of_series.items()) for of_series in coordinates)
        return cls(tuple(ssms), tuple(labels))

    @cached_property
    def groups(self) -> list[tuple[Gibbs, np.ndarray]]:
        """Each with the numbers of its series."""
        numbers: dict[tuple[StateSpaceModel, Labels], list[int]] = {}
        for number, kind in enumerate(zip(self.ssms, self.labels, strict=True)):
            numbers.setdefault(kind, []).append(number)
        return [(Gibbs(ssm, _PATH_LENGTH), np.array(group)) for (ssm, _), group in numbers.items()]

    @cached_property
    def coordinates(self) -> dict[str, list[Hashable]]:
        """All labels that any series has."""
        found: dict[str, dict[Hashable, None]] = {}
        for dim, labels in (pair for of_series in self.labels for pair in of_series):
            found.setdefault(dim, {}).update(dict.fromkeys(labels))
        return {dim: list(labels) for dim, labels in found.items()}

    @property
    def default_warmup(self) -> int:
        return max(gibbs.default_warmup for gibbs, _ in self.groups)

    def stacked(self, by_series: Sequence[PyTree], stack: Callable[[Sequence[PyTree]], PyTree] = np.stack) -> Stacks:
        groups = ([by_series[number] for number in numbers] for _, numbers in self.groups)
        return tuple(jax.tree.map(lambda *parts: stack(parts), *trees) for trees in groups)

    def map(self, function: Callable[..., PyTree], *stacks: Stacks) -> Stacks:
        """`function` takes a series' sweep, its number, and its part of each stack."""
        return tuple(
            lax.map(lambda parts, gibbs=gibbs: function(gibbs, *parts), (jnp.asarray(numbers), *parts))
            for (gibbs, numbers), *parts in zip(self.groups, *stacks, strict=True)
        )

    def in_order(self, stacks: Stacks) -> PyTree:
        """One tree over all series, if the groups' trees are alike."""
        if len(stacks) == 1:
            return stacks[0]
        order = np.argsort(np.concatenate([numbers for _, numbers in self.groups]))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *stacks)

    def init(self, key: Array, data: Stacks) -> Stacks:
        return self.map(lambda gibbs, number, rows: gibbs.init(subkey(key, number), rows), data)

    def joined(self, stacks: Stacks) -> dict[str, Quantity]:
        """The variables with a first dimension of series. An entry that a series does not have is zero."""
        joined: dict[str, Quantity] = {}
        for (_, numbers), quantities in zip(self.groups, stacks, strict=True):
            for name, quantity in quantities.items():
                places = self.places(numbers[0], quantity.dims, quantity.value.shape[1:])
                sizes = [len(self.coordinates.get(dim, at)) for dim, at in zip(quantity.dims, places, strict=True)]
                shape, value = (len(self.ssms), *sizes), quantity.value
                if len(self.groups) > 1:
                    whole = joined[name].value if name in joined else jnp.zeros(shape)
                    value = whole.at[np.ix_(numbers, *places)].set(value)
                joined[name] = Quantity(value, ("series", *quantity.dims))
        return joined

    def joined_one_by_one(self, by_series: Sequence[dict[str, Quantity]]) -> dict[str, Quantity]:
        return self.joined(self.stacked(by_series, jnp.stack))

    def places(self, number: int, dims: Sequence[str], shape: Sequence[int]) -> list[np.ndarray]:
        """Where a series' labels lie among all, in each of these dimensions."""
        labels = dict(self.labels[number])
        return [
            np.array([self.coordinates[dim].index(label) for label in labels[dim]], int)
            if dim in labels
            else np.arange(size)
            for dim, size in zip(dims, shape, strict=True)
        ]
