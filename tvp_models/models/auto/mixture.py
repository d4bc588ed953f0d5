"""Arrays of draws and their densities, mixed by weight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tvp_models.models.auto.scales import Scale
from tvp_models.observation.mixtures import Mixture

_GOLDEN = (5**0.5 - 1) / 2


def owners(weights: np.ndarray, count: int) -> np.ndarray:
    """The member of each of so many draws. They take turns, so that any stretch of draws has about their weights."""
    ranks = (np.arange(count) * _GOLDEN % 1).argsort().argsort()
    return np.cumsum(weights)[:-1].searchsorted((ranks + 0.5) / count)


@dataclass(frozen=True)
class Picks:
    """Which member gives each draw of a chain. A member's draws are taken evenly, and again if it has too few."""

    owners: np.ndarray

    def mixed(
        self, arrays: Sequence[np.ndarray], convert: Callable[[int, np.ndarray], np.ndarray] | None = None
    ) -> np.ndarray:
        """From an array with the axes (chain, draw, ...) for each member. `convert` gets its number and its picks."""
        parts = []
        for member, draws in enumerate(arrays):
            count = (self.owners == member).sum()
            picked = draws[:, np.arange(count) * draws.shape[1] // max(count, 1)]
            parts.append(convert(member, picked) if convert else picked)
        return np.concatenate(parts, axis=1)[:, self.owners.argsort(kind="stable").argsort()]

    def labelled(
        self, arrays: Sequence[xr.DataArray], convert: Callable[[int, np.ndarray], np.ndarray]
    ) -> xr.DataArray:
        first = arrays[0]
        dims = "chain", "draw", *first.dims[2:]
        labels = {dim: np.arange(len(self.owners)) if dim == "draw" else first.indexes[dim] for dim in dims}
        return xr.DataArray(self.mixed([array.to_numpy() for array in arrays], convert), labels, dims)


@dataclass(frozen=True)
class MixedDensity(Mixture):
    picks: Picks
    chains: int
    densities: Sequence[Mixture]  # of y

    def __post_init__(self) -> None:
        for name in "is_discrete", "negligible":
            object.__setattr__(self, name, getattr(self.densities[0], name))

    def terms(self, y: np.ndarray) -> np.ndarray:
        return self._mixed([density.terms(y) for density in self.densities])

    def shares(self, y: np.ndarray) -> np.ndarray:
        return self._mixed([density.shares(y) for density in self.densities])

    def _mixed(self, by_draw: list[np.ndarray]) -> np.ndarray:
        periods = by_draw[0].shape[-1]
        by_chain = [values.reshape(self.chains, -1, periods) for values in by_draw]
        return self.picks.mixed(by_chain).reshape(-1, periods)


def in_units_of_y(scale: Scale, contributions: np.ndarray, has_regression: bool) -> np.ndarray:
    """What each component adds to y's centre, given those before it. The components are the last axis but one.

    A regression is the last of them, but counts straight after the trend, which is the level at regressors of zero.
    """
    order = np.r_[0, np.roll(np.arange(1, contributions.shape[-2]), int(has_regression))]
    with np.errstate(invalid="ignore"):
        added = np.diff(scale.centre(contributions[..., order, :].cumsum(-2)), axis=-2, prepend=0)
    return added[..., order.argsort(), :]
