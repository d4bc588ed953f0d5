"""The draws of a group of series while it is sampled, and of one series afterwards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from tvp_models.errors import ConfigError
from tvp_models.inference.group import Memory, Quantities, Records
from tvp_models.inference.lanes import put, take
from tvp_models.runtime import MEMORY_SHARE, usable_memory

Count = TypeVar("Count", int, np.ndarray)


class Chunk(NamedTuple):
    """The next draws of some series, with the axes (series, chain, draw, ...)."""

    counts: np.ndarray  # how many of each series' draws are real
    records: Records  # with the paths at a few dates only
    paths: Quantities  # whole, of the draws whose number is a multiple of the stride


@dataclass(frozen=True)
class Run:
    """The draws of one series in the model's units, with the axes (chain, draw, ...)."""

    quantities: Quantities  # without any paths, if those can be drawn later
    stats: Mapping[str, np.ndarray | Array]
    warmup: int
    thin: float
    stopped_by: str = ""  # why the run ended before it had what was asked for
    memory: Memory = field(default_factory=dict)
    kernel: str = ""  # if it is not the sampler's usual one
    evidence: tuple[float, float] | None = None  # the log marginal likelihood in the model's units, and its error
    checkpoints: Quantities = field(default_factory=dict)  # of every draw's paths, if not all are whole
    path_draws: np.ndarray | None = None  # the numbers of the draws that have them whole, if not all do


class Draws:
    """The draws that are kept so far. Of every `stride`-th it has the whole paths too."""

    def __init__(self, series: int, room: int, stride: int) -> None:
        self.kept, self._room, self._stride = np.zeros(series, int), room, stride
        self._places = np.arange(series)  # of each series in the arrays
        self._records: Records = {}, {}
        self._paths: Quantities = {}

    def add(self, series: np.ndarray, chunk: Chunk) -> None:
        if not self._records[0]:
            self._allocate(chunk.records, chunk.paths, len(self.kept))
        before, after = self.kept[series], self.kept[series] + chunk.counts
        _write(self._records, chunk.records, self._places[series], before, after)
        _write(self._paths, chunk.paths, self._places[series], self._with_paths(before), self._with_paths(after))
        self.kept[series] = after

    def quantities(self, series: np.ndarray) -> Quantities:
        """Of series that have equally many draws, with the axes (series, chain, draw, ...)."""
        return take(self._records[0], (self._places[series], slice(None), slice(self.kept[series[0]])))

    def thin_out(self, series: int, share: float) -> None:
        """Keep this share of the draws, evenly spread, and such that every `stride`-th still has its paths."""
        kept, stride = self.kept[series], self._stride
        count = int(kept * share + 1e-9)
        evenly = np.linspace(kept - 1, 0, count, endpoint=False).round().astype(int)[::-1]
        with_paths = evenly[::stride] // stride
        known = np.append(np.arange(0, count, stride), count), np.append(with_paths * stride, kept)
        chosen = np.interp(np.arange(count), *known).astype(int)
        for arrays, draws in (self._records, chosen), (self._paths, with_paths):
            of_series = take(arrays, self._places[series])
            put(of_series, np.s_[:, : len(draws)], take(of_series, np.s_[:, draws]))
        self.kept[series] = count

    def make_room(self, series: np.ndarray, room: int) -> None:
        """For so many draws of these series, which go on without the others."""
        if room > self._room:
            records, paths = take((self._records, self._paths), self._places[series])
            self._room, self._places[series] = room, np.arange(len(series))
            self._allocate(records, paths, len(series))
            for arrays, earlier in (self._records, records), (self._paths, paths):
                for leaf, old in zip(jax.tree.leaves(arrays), jax.tree.leaves(earlier), strict=True):
                    leaf[:, :, : old.shape[2]] = old

    def run(self, series: int, rows: int, path_draws: int | None, warmup: int, thin: float, stopped_by: str) -> Run:
        kept, place = self.kept[series], self._places[series]
        quantities, stats = take(self._records, np.s_[place, :, :kept])
        checkpoints = {name: quantity for name, quantity in quantities.items() if "time" in quantity.dims}
        parameters = {name: quantity for name, quantity in quantities.items() if name not in checkpoints}
        checkpoints = take(checkpoints, np.s_[..., :rows])
        paths = take(self._paths, np.s_[place, :, : self._with_paths(kept), ..., :rows])
        if not paths:
            return Run(parameters, stats, warmup, thin, stopped_by, checkpoints=checkpoints)
        if self._stride == 1 and (path_draws or kept) >= kept:
            return Run(quantities | paths, stats, warmup, thin, stopped_by)
        chosen = spread_evenly(path_draws, self._with_paths(kept))
        quantities = parameters | take(paths, np.s_[:, chosen])
        numbers = chosen * self._stride
        return Run(quantities, stats, warmup, thin, stopped_by, checkpoints=checkpoints, path_draws=numbers)

    def _with_paths(self, draws: Count) -> Count:
        return -(-draws // self._stride)

    def _allocate(self, records: Records, paths: Quantities, series: int) -> None:
        def empty(leaf: np.ndarray, draws: int) -> np.ndarray:
            return np.empty((series, leaf.shape[1], draws, *leaf.shape[3:]), leaf.dtype)

        self._records = jax.tree.map(lambda leaf: empty(leaf, self._room), records)
        self._paths = jax.tree.map(lambda leaf: empty(leaf, self._with_paths(self._room)), paths)


def spread_evenly(count: int | None, draws: int) -> np.ndarray:
    """The numbers of so many of the draws, or of all."""
    return np.linspace(0, draws - 1, min(count or draws, draws)).round().astype(int)


def check_memory(draws: int, bytes_per_draw: float) -> None:
    if draws > most_draws(bytes_per_draw):
        raise ConfigError(
            f"The draws would take at least {draws * bytes_per_draw / 1e9:.1f} GB, too much for this machine. "
            f"Set draws to {most_draws(bytes_per_draw)} or fewer, or use fewer chains, and raise thin instead."
        )


def most_draws(bytes_per_draw: float) -> int:
    return math.floor(MEMORY_SHARE * usable_memory() / bytes_per_draw)


def _write(
    arrays: Records | Quantities, new: Records | Quantities, places: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> None:
    """Copy the first draws of each series in `new` to its own stretch of `arrays`."""
    series, draw = np.nonzero(np.arange((ends - starts).max()) < (ends - starts)[:, None])
    put(arrays, np.s_[places[series], :, starts[series] + draw], take(new, np.s_[series, :, draw]))
