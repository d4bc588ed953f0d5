"""A whole run: warm-up, the choice of thinning, sampling, and every reason to stop."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from tvp_models.data.arrays import Arrays
from tvp_models.errors import ConfigError
from tvp_models.inference import diagnostics, nuts
from tvp_models.inference.chains import Chains, Records, Sampler
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.settings import Settings
from tvp_models.inference.target import Target
from tvp_models.priors.sites import Move, Quantity, Sites
from tvp_models.runtime import double_precision, physical_memory, usable_cores

_CHUNK_SECONDS = 0.3
_ESS_PER_DRAW = 0.15  # what the default thinning aims at, for the slowest quantity
_MOST_CORRECTIONS, _FEWEST_TO_CORRECT = 3, 100
_MOST_EXTENSION = 50  # target_ess gives up at this many times the draws asked for
_MEMORY_SHARE = 0.3  # of the machine's: converting and saving the draws copies them


@dataclass(frozen=True)
class Run:
    quantities: dict[str, Quantity]
    stats: dict[str, Any]
    warmup: int
    thin: int
    stopped_by: str  # why the run ended before it had what was asked for; empty if it did not


def sample(target: Target, data: Arrays, settings: Settings) -> Run:
    sampler: Sampler = Gibbs(target)
    if settings.sampler == "nuts" and _has_unknowns(target, data):
        sampler = nuts.Nuts(target, nuts.DEFAULT_WARMUP if settings.warmup is None else settings.warmup)
    _check_memory(settings.draws, settings.chains * np.asarray(data.y).nbytes)
    assert settings.seed is not None
    with (
        ThreadPoolExecutor(min(settings.chains, usable_cores())) as pool,
        tqdm(desc="compiling", unit=" draws", disable=not settings.progress, leave=False, mininterval=0.5) as bar,
    ):
        return _Driver(sampler, Chains(sampler, data, settings.chains, settings.seed, pool), settings, bar).run()


class _Driver:
    def __init__(self, sampler: Sampler, chains: Chains, settings: Settings, bar: tqdm) -> None:
        self.sampler, self.chains, self.settings, self.bar = sampler, chains, settings, bar
        self.began = time.monotonic()
        self.sweeps_per_chunk = 2.0
        self.kept, self.thin = 0, 1
        _check_memory(settings.draws, chains.bytes_per_draw)
        self.records = self.allocate(settings.draws)

    def run(self) -> Run:
        warmup, self.thin = self.warm_up()
        try:
            stopped_by = self.keep_draws()
        except KeyboardInterrupt:
            if self.kept < diagnostics.FEWEST_DRAWS:
                raise
            stopped_by = "Ctrl-C"
        return Run(*self.draws_so_far(), warmup, self.thin, stopped_by)

    def warm_up(self) -> tuple[int, int]:
        """Tune the sampler, and read the thinning off the autocorrelation in the second half."""
        wanted = self.sampler.default_warmup if self.settings.warmup is None else self.settings.warmup
        self.show("warm-up", wanted)
        seen: list[np.ndarray] = []
        for quantities, _ in self.chunks(wanted, thin=1, tune=True):
            seen.append(diagnostics.monitored(quantities))
            if self.out_of_time(share=0.5):
                break
        done = sum(part.shape[1] for part in seen)
        if self.settings.thin or done < 2 * diagnostics.FEWEST_DRAWS:
            return done, self.settings.thin or 1
        pilot = np.concatenate(seen, axis=1)[:, done // 2 :]
        # Half of it, since a chain that is still being tuned looks slower than it is.
        sweeps_per_effective_draw = pilot[..., 0].size / diagnostics.smallest_ess(pilot) / 2
        return done, int(np.clip(math.ceil(_ESS_PER_DRAW * sweeps_per_effective_draw), 1, self.sampler.most_thinning))

    def keep_draws(self) -> str:
        wanted, target = self.settings.draws, self.settings.target_ess
        most = min(_MOST_EXTENSION * wanted, _most_draws(2 * self.chains.bytes_per_draw))
        corrections = 0 if self.settings.thin or target else _MOST_CORRECTIONS
        while True:
            self.show("sampling", wanted - self.kept)
            for records in self.chunks(wanted - self.kept, self.thin, tune=False):
                self.store(records)
                if diagnostics.FEWEST_DRAWS <= self.kept < wanted and self.out_of_time():
                    return "the time limit"
            if corrections and (thin := self.thinning_needed()) > self.thin:
                corrections -= 1
                self.thin_out(thin)
                continue
            if target is None or (reached := self.smallest_ess()) >= target:
                return ""
            if wanted >= most:
                return "the limit on how far target_ess extends a run"
            wanted = int(min(math.ceil(wanted * np.clip(1.1 * target / reached, 1.2, 4)), most))
            self.records = self.allocate(wanted, self.draws_so_far())

    def thinning_needed(self) -> int:
        """Warm-up is too short to tell the autocorrelation well, so the draws get the last word."""
        if self.kept < _FEWEST_TO_CORRECT or self.out_of_time(share=0.5):
            return self.thin
        shortfall = _ESS_PER_DRAW * self.kept * self.settings.chains / self.smallest_ess()
        factor = min(1.1 * shortfall, 3) if shortfall > 1 else 1
        return min(math.ceil(self.thin * factor), self.sampler.most_thinning)

    def thin_out(self, thin: int) -> None:
        """Keep as many of the draws, evenly spread, as this thinning would have given."""
        chosen = np.linspace(self.kept - 1, 0, self.kept * self.thin // thin, endpoint=False).round().astype(int)[::-1]
        self.kept, self.thin = _write(self.records, jax.tree.map(lambda leaf: leaf[:, chosen], self.records), 0), thin

    def smallest_ess(self) -> float:
        return diagnostics.smallest_ess(diagnostics.monitored(self.draws_so_far()[0]))

    def chunks(self, draws: int, thin: int, tune: bool) -> Iterator[Records]:
        """Chunks short enough for the bar to move and for Ctrl-C to act at once."""
        while draws > 0:
            size = min(draws, self.chains.longest_chunk, math.ceil(self.sweeps_per_chunk / thin))
            began = time.perf_counter()
            records = self.chains.advance(size, thin, tune)
            self.sweeps_per_chunk = size * thin * min(_CHUNK_SECONDS / (time.perf_counter() - began), 10)
            draws -= size
            yield records
            self.bar.update(size)

    def allocate(self, draws: int, start: Records | None = None) -> Records:
        shape = self.settings.chains, draws
        records = jax.tree.map(lambda leaf: np.empty(shape + leaf.shape[1:], leaf.dtype), self.chains.template)
        if start:
            _write(records, start, 0)
        return records

    def store(self, records: Records) -> None:
        self.kept = _write(self.records, records, self.kept)

    def draws_so_far(self) -> Records:
        return jax.tree.map(lambda leaf: leaf[:, : self.kept], self.records)

    def out_of_time(self, share: float = 1.0) -> bool:
        limit = self.settings.time_limit
        return limit is not None and time.monotonic() - self.began > share * limit

    def show(self, stage: str, total: int) -> None:
        self.bar.set_description_str(stage, refresh=False)
        self.bar.reset(total)


def _write(records: Records, part: Records, at: int) -> int:
    """Copy `part` into `records`, and return the position after it."""
    end = at + jax.tree.leaves(part)[0].shape[1]
    for whole, new in zip(jax.tree.leaves(records), jax.tree.leaves(part), strict=True):
        whole[:, at:end] = new
    return end


def _has_unknowns(target: Target, data: Arrays) -> bool:
    with double_precision():
        return bool(jax.eval_shape(lambda data: target.declare(Sites.at_start(), data).values(~Move.DISCRETE), data))


def _most_draws(bytes_per_draw: int) -> float:
    return _MEMORY_SHARE * physical_memory() / bytes_per_draw


def _check_memory(draws: int, bytes_per_draw: int) -> None:
    if draws > _most_draws(bytes_per_draw):
        raise ConfigError(
            f"The draws would take at least {draws * bytes_per_draw / 1e9:.1f} GB, too much for this machine. "
            f"Set draws to {int(_most_draws(bytes_per_draw))} or fewer, or use fewer chains, and raise thin instead."
        )
