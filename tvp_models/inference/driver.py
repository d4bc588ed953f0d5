"""A whole run: warm-up, the choice of thinning, sampling, and every reason to stop.

The driver only decides. It asks for chunks of draws and is sent them, so that one loop can serve many runs at once.
"""

import functools
import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from tqdm import tqdm

from tvp_models.errors import ConfigError
from tvp_models.inference import diagnostics, warm_start
from tvp_models.inference.chains import Call, Memory, Records, Sampling, size_in_bytes, without_padding
from tvp_models.priors.sites import Quantity
from tvp_models.runtime import MEMORY_SHARE, usable_memory

_CHUNK_SECONDS = 0.3
_ESS_PER_DRAW = 0.15  # what the default thinning aims at, for the slowest quantity
_CLOSE_ENOUGH = 0.7  # of that aim
_MOST_CORRECTIONS, _FEWEST_TO_CORRECT = 8, 100
_MOST_FIRST_THINNING = 2  # too much cannot be taken back, while a correction wastes no sweep
_FEWEST_FOR_R_HAT = 1000
_MOST_EXTENSION = 50  # target_ess gives up at this many times the draws asked for
EXTENSION_LIMIT = "the limit on how far target_ess extends a run"
_EASING = 0.8  # of an earlier run's thinning, which the corrections can only raise


class Chunk(NamedTuple):
    draws: int
    thin: int
    tune: bool


@dataclass(frozen=True)
class Run:
    quantities: dict[str, Quantity]
    stats: dict[str, Any]
    warmup: int
    thin: int
    stopped_by: str = ""  # why the run ended before it had what was asked for
    memory: Memory = field(default_factory=dict)
    kernel: str = ""  # if it is not the sampler's usual one
    evidence: tuple[float, float] | None = None  # the log marginal likelihood in the model's units, and its error
    last_rows: dict[str, Quantity] = field(default_factory=dict)  # of every draw's paths, if only some are whole

    def smallest_ess(self) -> float:
        return diagnostics.smallest_ess(diagnostics.monitored(self.quantities | self.last_rows))


Value = TypeVar("Value")
Asking = Generator[Chunk, Records, Value]
Steps = Generator[Sampling | Call, Any, Value]
"""Work that needs some runs of a sampler, or calls of compiled code, and leaves where and how to its caller."""


class Driver:
    """It refuses draws that would not fit in memory before anything is compiled."""

    def __init__(self, sampling: Sampling, bar: tqdm | None = None) -> None:
        self.sampling, self.sampler, self.settings, self.bar = sampling, sampling.sampler, sampling.settings, bar
        self.most_draws = checked_most_draws(sampling, lambda: size_in_bytes(self.template))
        self.sweeps_per_chunk, self.fixed_chunk = 2.0, 0
        self.kept, self.thin = 0, 1

    @functools.cached_property
    def template(self) -> Records:
        return self.sampling.shapes()[1]

    def run(self, longest_chunk: int, is_tuned: bool) -> Asking[Run]:
        self.longest_chunk, self.began = longest_chunk, time.monotonic()
        self.records = self.allocate(self.settings.draws)
        warmup, self.thin = yield from self.warm_up(is_tuned)
        try:
            stopped_by = yield from self.keep_draws()
        except KeyboardInterrupt:
            if self.kept < diagnostics.FEWEST_DRAWS:
                raise
            stopped_by = "Ctrl-C"
        return Run(*self.draws_so_far(), warmup, self.thin, stopped_by)

    def warm_up(self, is_tuned: bool) -> Asking[tuple[int, int]]:
        """Tune the sampler, and read the thinning off the autocorrelation in the second half."""
        usual = warm_start.WARMUP if is_tuned else self.sampler.default_warmup
        wanted = usual if self.settings.warmup is None else self.settings.warmup
        self.show("warm-up", wanted)
        seen: list[np.ndarray] = []

        def take(records: Records) -> bool:
            seen.append(diagnostics.monitored(records[0]))
            return self.out_of_time(share=0.5)

        yield from self.chunks(Chunk(wanted, thin=1, tune=True), take)
        done = sum(part.shape[1] for part in seen)
        if self.settings.thin or is_tuned or done < 2 * diagnostics.FEWEST_DRAWS:
            return done, self.settings.thin or max(int(_EASING * self.sampling.earlier_thin), 1)
        pilot = np.concatenate(seen, axis=1)[:, done // 2 :]
        # Half of it, since a chain that is still being tuned looks slower than it is.
        sweeps_per_effective_draw = pilot[..., 0].size / diagnostics.smallest_ess(pilot) / 2
        most = min(_MOST_FIRST_THINNING if self.corrects else math.inf, self.sampler.most_thinning)
        return done, int(np.clip(math.ceil(_ESS_PER_DRAW * sweeps_per_effective_draw), 1, most))

    @property
    def corrects(self) -> bool:
        return not (self.settings.thin or self.settings.target_ess) and self.settings.draws >= _FEWEST_TO_CORRECT

    def keep_draws(self) -> Asking[str]:
        wanted, target = self.settings.draws, self.settings.target_ess
        corrections = _MOST_CORRECTIONS * self.corrects

        def take(records: Records) -> bool:
            self.kept = _write(self.records, records, self.kept)
            return diagnostics.FEWEST_DRAWS <= self.kept < wanted and self.out_of_time()

        while True:
            self.show("sampling", wanted - self.kept)
            yield from self.chunks(Chunk(wanted - self.kept, self.thin, tune=False), take)
            if self.kept < wanted:
                return "the time limit"
            if corrections and (thin := self.thinning_needed()) > self.thin:
                corrections -= 1
                self.thin_out(thin)
                continue
            if target is None or (reached := self.smallest_ess()) >= target:
                return ""
            if wanted >= self.most_draws:
                return EXTENSION_LIMIT
            wanted = extended(wanted, target / reached, self.most_draws)
            self.records = self.allocate(wanted, self.draws_so_far())

    def thinning_needed(self) -> int:
        """Warm-up is too short to tell the autocorrelation well, so the draws get the last word."""
        if self.out_of_time(share=0.5):
            return self.thin
        columns, draws = diagnostics.monitored(self.draws_so_far()[0]), self.kept * self.settings.chains
        shortfall = _ESS_PER_DRAW * draws / diagnostics.smallest_ess(columns)
        # R-hat of short chains is too noisy to steer by.
        disagree = self.kept >= _FEWEST_FOR_R_HAT and (diagnostics.r_hat(columns) > diagnostics.LARGEST_R_HAT).any()
        if shortfall < 1 / _CLOSE_ENOUGH and not disagree:
            return self.thin
        return min(max(round(self.thin * np.clip(shortfall, 1.25, 1.6)), self.thin + 1), self.sampler.most_thinning)

    def thin_out(self, thin: int) -> None:
        """Keep as many of the draws, evenly spread, as this thinning would have given."""
        chosen = np.linspace(self.kept - 1, 0, self.kept * self.thin // thin, endpoint=False).round().astype(int)[::-1]
        self.kept, self.thin = _write(self.records, jax.tree.map(lambda leaf: leaf[:, chosen], self.records), 0), thin

    def smallest_ess(self) -> float:
        return diagnostics.smallest_ess(diagnostics.monitored(self.draws_so_far()[0]))

    def chunks(self, wanted: Chunk, take: Callable[[Records], bool]) -> Asking[None]:
        """Chunks short enough for the bar to move and for Ctrl-C to act at once, until `take` has had enough."""
        draws = wanted.draws
        while draws > 0:
            size = min(draws, self.longest_chunk, self.fixed_chunk or math.ceil(self.sweeps_per_chunk / wanted.thin))
            began = time.perf_counter()
            records = yield wanted._replace(draws=size)
            self.sweeps_per_chunk = size * wanted.thin * min(_CHUNK_SECONDS / (time.perf_counter() - began), 10)
            draws = 0 if take(without_padding(records, self.sampling.rows)) else draws - size
            if self.bar is not None:
                self.bar.update(size)

    def allocate(self, draws: int, start: Records | None = None) -> Records:
        shape = self.settings.chains, draws
        records = jax.tree.map(lambda leaf: np.empty(shape + leaf.shape, leaf.dtype), self.template)
        if start:
            _write(records, start, 0)
        return records

    def draws_so_far(self) -> Records:
        return jax.tree.map(lambda leaf: leaf[:, : self.kept], self.records)

    def out_of_time(self, share: float = 1.0) -> bool:
        limit = self.settings.time_limit
        return limit is not None and time.monotonic() - self.began > share * limit

    def show(self, stage: str, total: int) -> None:
        if self.bar is not None:
            self.bar.set_description_str(stage, refresh=False)
            self.bar.reset(total)


def extended(draws: int, shortfall: float, most: float) -> int:
    """How many draws to try next, when the ESS falls short of its target by this factor."""
    return int(min(math.ceil(draws * np.clip(1.1 * shortfall, 1.2, 4)), most))


def spread_evenly(count: int | None, draws: int) -> np.ndarray:
    """The numbers of the draws that keep their paths."""
    return np.linspace(0, draws - 1, min(count or draws, draws)).round().astype(int)


def checked_most_draws(sampling: Sampling, bytes_per_draw: Callable[[], int]) -> float:
    """How far a run may be extended. It refuses the draws asked for if they would not fit in memory."""
    draws, chains = sampling.settings.draws, sampling.settings.chains
    check_memory(min(sampling.path_draws or draws, draws), chains * sampling.rows * 8)  # tracing takes longer than this
    check_memory(draws, size := chains * bytes_per_draw())
    return min(_MOST_EXTENSION * draws, _most_draws(2 * size))


def check_memory(draws: int, bytes_per_draw: int) -> None:
    if draws > _most_draws(bytes_per_draw):
        raise ConfigError(
            f"The draws would take at least {draws * bytes_per_draw / 1e9:.1f} GB, too much for this machine. "
            f"Set draws to {int(_most_draws(bytes_per_draw))} or fewer, or use fewer chains, and raise thin instead."
        )


def _write(records: Records, part: Records, at: int) -> int:
    """Copy `part` into `records`, and return the position after it."""
    end = at + jax.tree.leaves(part)[0].shape[1]
    for whole, new in zip(jax.tree.leaves(records), jax.tree.leaves(part), strict=True):
        whole[:, at:end] = new
    return end


def _most_draws(bytes_per_draw: int) -> float:
    return MEMORY_SHARE * usable_memory() / bytes_per_draw
