"""The one run loop: warm-up, thinning, `target_ess`, time limits, Ctrl-C and progress, for any kernel.

It works on a group of series at once, and a single fit is a group of one. Every decision about a series rests on that
series alone. Those that need more draws go on as a smaller group.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from tqdm import tqdm

from tvp_models.inference import diagnostics
from tvp_models.inference.draws import Chunk, Draws, Run, check_memory, most_draws
from tvp_models.inference.group import Group

ESS_PER_DRAW = 0.15  # what the default thinning aims at, for the slowest quantity
EXTENSION_LIMIT, TIME_LIMIT, CTRL_C = "the limit on how far target_ess extends a run", "the time limit", "Ctrl-C"
_CLOSE_ENOUGH = 0.7  # of that aim
_MOST_CORRECTIONS = 8
FEWEST_TO_JUDGE, _FEWEST_FOR_R_HAT = 100, 1000  # draws in a chain. In shorter ones R-hat is too noisy to steer by
_MOST_EXTENSION = 50  # target_ess gives up at this many times the draws asked for


class Chains(Protocol):
    """All chains of a group under one kernel. `series` are positions in the group, and arrays have one entry for each.

    Attributes:
        thin: the steps for each draw. `run` may raise it.
        has_given_up: whether the kernel does not suit the series.
        stride: every so many draws come with their whole paths.
        time_share: of a time limit, for the run itself.
    """

    group: Group
    thin: np.ndarray
    has_given_up: np.ndarray
    stride: int
    most_thinning: int
    time_share: float

    @property
    def warmup_left(self) -> np.ndarray:
        """At most, in the units that `tune` counts. That changes it in place."""

    def bytes_per_draw(self) -> float:
        """Of one chain, on average. Nothing is compiled."""

    def tune(self, series: np.ndarray) -> None:
        """A short stretch of warm-up."""

    def end_warm_up(self) -> np.ndarray:
        """Choose `thin`, and return the length of each warm-up."""

    def advance(self, series: np.ndarray, kept: np.ndarray, wanted: np.ndarray) -> Chunk:
        """A short stretch of sampling, with at most the `wanted` draws."""

    def starts_afresh(self, series: int, has_mixed: bool) -> bool:
        """Whether the kernel has tuned itself again, so that all draws so far were warm-up. It may raise `thin`."""

    def completed(self, series: int, run: Run) -> Run:
        """With what only the kernel knows."""


def run(chains: Chains, bar: tqdm | None = None) -> list[Run | None]:
    """None for a series on which the kernel has given up."""
    return _Running(chains, bar).to_the_end()


def checked_most_draws(chains: Chains) -> int:
    """How far a run may be extended. It refuses the draws asked for if they would not fit in memory."""
    group, draws = chains.group, chains.group.settings.draws
    with_paths = min(group.first.path_draws or draws, draws)
    check_memory(with_paths, group.chains * group.rows.max() * 8)  # tracing takes longer than this
    size = group.chains * chains.bytes_per_draw()
    check_memory(draws, size)
    return min(_MOST_EXTENSION * draws, most_draws(2 * size))


class _Running:
    def __init__(self, chains: Chains, bar: tqdm | None) -> None:
        self.chains, self.group, self.bar = chains, chains.group, bar
        self.settings, count = self.group.settings, len(self.group)
        self.most_draws = checked_most_draws(chains)
        self.draws = Draws(count, self.settings.draws, chains.stride)
        self.wanted = np.full(count, self.settings.draws)
        may_correct = not (self.settings.thin or self.settings.target_ess) and self.settings.draws >= FEWEST_TO_JUDGE
        self.corrections_left = np.full(count, _MOST_CORRECTIONS * may_correct)
        limits = [sampling.settings.time_limit or math.inf for sampling in self.group.samplings]
        self.time_limits, self.seconds = chains.time_share * np.array(limits), np.zeros(count)
        self.stopped_by = np.full(count, "", object)

    def to_the_end(self) -> list[Run | None]:
        warmup, runs = self.warm_up(), dict[int, Run]()
        series = np.flatnonzero(~self.chains.has_given_up)
        while len(series):
            try:
                self.sample(series)
                goes_on = self.judge(series)
            except KeyboardInterrupt:
                if self.draws.kept[series].min() < diagnostics.FEWEST_DRAWS:
                    raise
                self.stopped_by[series], goes_on = CTRL_C, np.zeros(len(series), bool)
            is_kept = ~self.chains.has_given_up[series]
            runs |= {number: self.finished(number, int(warmup[number])) for number in series[is_kept & ~goes_on]}
            series = series[is_kept & goes_on]
            self.draws.make_room(series, self.wanted[series].max(initial=0))
        return [runs.get(number) for number in range(len(self.group))]

    def warm_up(self) -> np.ndarray:
        left = self.chains.warmup_left
        self.show("warm-up", left.max())
        while len(series := np.flatnonzero((left > 0) & ~self.out_of_time(share=0.5))):
            with self.timed(series):
                self.chains.tune(series)
            self.show_left(left.max())
        return self.chains.end_warm_up()

    def sample(self, series: np.ndarray) -> None:
        """Until each has the draws that it wants, or is out of time."""
        kept = self.draws.kept
        self.show("sampling", (self.wanted - kept)[series].max())
        while len(series := series[kept[series] < self.wanted[series]]):
            with self.timed(series):
                chunk = self.chains.advance(series, kept[series], (self.wanted - kept)[series])
            self.draws.add(series, chunk)
            self.show_left((self.wanted - kept)[series].max())
            is_late = self.out_of_time() & (kept >= diagnostics.FEWEST_DRAWS) & (kept < self.wanted)
            self.stopped_by[series[is_late[series]]] = TIME_LIMIT
            series = series[~is_late[series]]

    def judge(self, series: np.ndarray) -> np.ndarray:
        """Which of these go on, now that they have their draws."""
        goes_on, kept = np.zeros(len(series), bool), self.draws.kept[series]
        is_judged = self.stopped_by[series] == ""
        for count in np.unique(kept[is_judged]):
            places = np.flatnonzero(is_judged & (kept == count))
            columns = diagnostics.monitored(self.draws.quantities(series[places]), leading_axes=3)
            ess, r_hat = diagnostics.worst_of_each(columns, self.group.lanes)
            goes_on[places] = list(map(self.goes_on, series[places], ess, r_hat))
        return goes_on

    def goes_on(self, series: int, ess: float, r_hat: float) -> bool:
        thin, kept = self.chains.thin[series], self.draws.kept[series]
        worth = self.group.first.worth or self.settings.draws
        shortfall = ESS_PER_DRAW * kept * self.group.chains * worth / self.settings.draws / ess
        has_mixed = shortfall < 1 / _CLOSE_ENOUGH or kept < FEWEST_TO_JUDGE
        if self.chains.starts_afresh(series, has_mixed):
            self.draws.kept[series] = 0
            return True
        disagree = worth >= _FEWEST_FOR_R_HAT and r_hat > diagnostics.LARGEST_R_HAT
        may_correct = self.corrections_left[series] and not self.out_of_time(share=0.5)[series]
        # Warm-up is too short to tell the autocorrelation well, so the draws get the last word.
        if may_correct and (disagree or not has_mixed) and self.chains.thin[series] == thin:
            self.corrections_left[series] -= 1
            needed = max(round(thin * np.clip(shortfall, 1.25, 1.6)), math.floor(thin) + 1)
            self.chains.thin[series] = min(needed, self.chains.most_thinning)
        if self.chains.thin[series] > thin:
            self.draws.thin_out(series, thin / self.chains.thin[series])
            return True
        return self.is_extended(series, ess)

    def is_extended(self, series: int, ess: float) -> bool:
        target, wanted = self.settings.target_ess, self.wanted[series]
        if target is None or ess >= target:
            return False
        if wanted >= self.most_draws:
            self.stopped_by[series] = EXTENSION_LIMIT
            return False
        self.wanted[series] = min(math.ceil(wanted * np.clip(1.1 * target / ess, 1.2, 4)), self.most_draws)
        return True

    def finished(self, series: int, warmup: int) -> Run:
        sampling, thin = self.group.samplings[series], float(self.chains.thin[series])
        thin = int(thin) if thin.is_integer() else thin
        run = self.draws.run(series, sampling.rows, sampling.path_draws, warmup, thin, self.stopped_by[series])
        return self.chains.completed(series, run)

    @contextlib.contextmanager
    def timed(self, series: np.ndarray) -> Iterator[None]:
        """Series that take turns on a core are each charged their share."""
        lanes = self.group.lanes
        before = lanes.seconds
        yield
        self.seconds[series] += (lanes.seconds - before) / (1 if lanes.vector_width else len(series))

    def out_of_time(self, share: float = 1.0) -> np.ndarray:
        return self.seconds > share * self.time_limits

    def show(self, stage: str, total: int) -> None:
        if self.bar is not None:
            self.bar.set_description_str(stage, refresh=False)
            self.bar.reset(int(total))

    def show_left(self, left: int) -> None:
        if self.bar is not None:
            self.bar.update(self.bar.total - int(left) - self.bar.n)
