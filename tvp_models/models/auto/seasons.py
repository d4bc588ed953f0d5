"""Which seasons the rows allow, and how many of their waves a fit can afford to let move."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tvp_models.components.smooth_season import SmoothSeason, cycles_passed, rows_in
from tvp_models.data.arrays import rounded_up
from tvp_models.data.clock import Clock
from tvp_models.numerics.wide import MOST_STATES
from tvp_models.priors.base import DriftPrior

_SPANS: tuple[Literal["day", "week", "year"], ...] = ("day", "week", "year")
_FEWEST_CYCLES, _FEWEST_FOR_A_PROFILE = 1.4, 1.9
_MOST_YEARLY_WAVES = 26  # so that it resolves a week
_MOST_OTHER_WAVES = 168
_OTHER_STATES = 5  # the trend's and the swings'
_WORK = 1e6  # rows times the square of the states, in a filter pass
_ROWS_IN_A_BLOCK = 10_000
_CAUTION = 2.0  # a wave of a profile needs more than this times the power of noise


class Season(NamedTuple):
    period: str | float
    rows: float  # in a cycle
    moving: list[int]
    fixed: list[int]  # further waves, which are estimated beforehand


def plan(clock: Clock, periods: Sequence[str | float] | None, cost: float = 1.0) -> list[Season]:
    """From the shortest to the longest. By default those of the calendar of which the rows have seen enough."""
    seasons: list[Season] = []
    by_length = {rows_in(period, clock): period for period in (_usual_periods(clock) if periods is None else periods)}
    for length, period in sorted(by_length.items()):
        if waves := _new_waves(period, length, seasons):
            seasons.append(Season(period, length, waves, []))
    most_states = max(MOST_STATES, (_WORK / cost / rounded_up(len(clock.index))) ** 0.5)
    while _OTHER_STATES + sum(map(_states, seasons)) > most_states:
        # A long season has had the fewest cycles in which to show a change.
        dearest = max(seasons, key=lambda season: (len(season.moving) - 1) * season.rows**0.25)
        if len(dearest.moving) == 1:
            break
        dearest.fixed.insert(0, dearest.moving.pop())
    for season in seasons:
        if clock.index.nunique() < _FEWEST_FOR_A_PROFILE * season.rows:
            season.fixed.clear()
    return seasons


def _usual_periods(clock: Clock) -> list[str]:
    if not clock.calendar:
        return []
    longest = clock.index.nunique() / _FEWEST_CYCLES
    return [span for span in _SPANS if 2 <= (clock.calendar.rows_per(span) or 0) <= longest]


def _new_waves(period: str | float, length: float, shorter: list[Season]) -> list[int]:
    """Without those that a shorter season has already."""
    most = min(int(length / 2), _MOST_YEARLY_WAVES if period == "year" else _MOST_OTHER_WAVES)
    repeats = [length / season.rows for season in shorter]
    whole_repeats = [times for times in repeats if times.is_integer()]
    return [j for j in range(1, most + 1) if all(j % times for times in whole_repeats)]


def profiles(seasons: Sequence[Season], clock: Clock, z: np.ndarray) -> list[np.ndarray]:
    """For each season its fixed waves, as rows of j, a and b: by least squares, each shrunk by its noise."""
    if not any(season.fixed for season in seasons):
        return [np.empty((0, 3)) for _ in seasons]
    rest, found = pd.Series(z), []
    for season in seasons:
        detrended = (rest - rest.rolling(round(season.rows), center=True, min_periods=1).mean()).to_numpy()
        sizes, pattern = _least_squares(cycles_passed(season.period, clock), season.moving + season.fixed, detrended)
        sizes = sizes.reshape(-1, 2)[len(season.moving) :]
        rest, noise = rest - pattern, _noise(detrended - pattern, season)
        kept = np.maximum(1 - _CAUTION * noise / np.maximum((sizes**2).sum(1), np.finfo(float).tiny), 0)
        found.append(np.column_stack([season.fixed, kept[:, None] * sizes]))
    return found


def component(season: Season, profile: np.ndarray, prior: DriftPrior | None = None) -> SmoothSeason:
    """With a profile of zeros too, so that all series of a batch have one shape."""
    is_first = np.arange(len(profile)) == 0
    rows = profile[profile[:, 1:].any(1) | is_first]
    return SmoothSeason(season.period, season.moving, profile=rows.tolist(), prior=prior)


def _least_squares(cycles: np.ndarray, waves: list[int], z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of each wave's cosine and sine, and their sum in each row. Blocks of rows bound the memory."""

    def basis(rows: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(cycles[rows], waves)
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(rows), 2 * len(waves))

    blocks = np.array_split(np.arange(len(z)), 1 + len(z) // _ROWS_IN_A_BLOCK)
    gram = np.eye(2 * len(waves))  # the ridge keeps waves apart that gaps would merge
    moments = np.zeros(2 * len(waves))
    for block in blocks:
        seen = block[~np.isnan(z[block])]
        columns = basis(seen)
        gram += columns.T @ columns
        moments += columns.T @ z[seen]
    sizes = np.linalg.solve(gram, moments)
    return sizes, np.concatenate([basis(block) @ sizes for block in blocks])


def _states(season: Season) -> int:
    return sum(1 + (2 * j < season.rows) for j in season.moving) + bool(season.fixed)


def _noise(residuals: np.ndarray, season: Season) -> np.ndarray:
    """What a² + b² would be by chance for each fixed wave, from the periodogram near it. The fit has emptied a part."""
    seen, cycles = np.isfinite(residuals).sum(), len(residuals) / season.rows
    power = pd.Series(4 * abs(np.fft.rfft(np.nan_to_num(residuals))) ** 2 / seen**2)
    near = power.rolling(max(round(3 * cycles), 15), center=True, min_periods=1).mean().to_numpy()
    places = np.minimum(np.round(np.array(season.fixed) * cycles).astype(int), len(near) - 1)
    return near[places] * cycles / max(cycles - 1, 0.5)
