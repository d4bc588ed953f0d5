"""The modes of a log density that is only ever asked for its values, at many points at once."""

import itertools
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

_STEP = 0.01  # of the differences
_LEAST_CURVATURE = 0.5  # the priors have about unit scale, so a flatter direction is a plateau that ends soon
_NEAR_ENOUGH = 0.1  # the gain in log density that is left
_FIRST_DAMPING, _MOST_DAMPING, _LONGEST_MOVE = 1.0, 1e4, 3.0
_SCANNED = np.array([-6, -3, -1.5, 0, 0.75, 1.5, 2.5, 4, 6, 8, 11, 15])  # along an axis, from the starting values
_BACKDROPS = (-3.0, 5), (1.0, 3)  # the value of the other unknowns, and how many climbs start from such scans
_MOST_MOVES, _FEWEST_MOVES = 20, 6
_SAME_HILL = 2.0  # in sds of the higher point
_HOPE, _HOPELESS = 3.0, 25.0  # a climber may yet gain this many times what it expects, and then this much
_MOST_MODES, _NEGLIGIBLE = 4, 10.0  # the latter is a log ratio of masses


def stencil(size: int, exact: bool = True) -> np.ndarray:
    """The steps from a point whose densities give its gradient and curvature. Only an exact one has cross terms."""
    axes = np.eye(size)
    pairs = [first + second for first, second in itertools.combinations(axes, 2) if exact]
    return _STEP * np.vstack([np.zeros(size), axes, -axes, *pairs])


@dataclass
class Climber:
    """Newton's method, damped after Levenberg and Marquardt.

    At a saddle it takes the size of each curvature, and so moves away.
    """

    trial: np.ndarray  # where it wants the stencil next
    log_density: float = -np.inf
    damping: float = _FIRST_DAMPING
    has_arrived: bool = False

    def take(self, log_densities: np.ndarray) -> None:
        """Those of a stencil about `trial`."""
        if np.isfinite(log_densities).all() and log_densities[0] > self.log_density:
            self._move(log_densities)
        elif self.log_density == -np.inf:
            self.has_arrived = True
            return
        else:
            self.damping = max(6 * self.damping, _FIRST_DAMPING)
        slopes = self._gradient @ self._axes
        step = self._axes @ (slopes / (self._curvatures + self.damping))
        self.trial = self.point + step / max(abs(step).max() / _LONGEST_MOVE, 1)
        self.gain = (slopes**2 / self._curvatures).sum() / 2
        self.has_arrived = self.gain < _NEAR_ENOUGH or self.damping > _MOST_DAMPING

    def is_near(self, point: np.ndarray) -> bool:
        along_axes = (point - self.point) @ self._axes
        return bool(along_axes**2 @ self._curvatures < _SAME_HILL**2)

    @property
    def covariance(self) -> np.ndarray:
        """Of Laplace's approximation."""
        return self._axes / self._curvatures @ self._axes.T

    @property
    def log_mass(self) -> float:
        """Of Laplace's approximation."""
        return self.log_density + np.log(2 * np.pi / self._curvatures).sum() / 2

    def _move(self, log_densities: np.ndarray) -> None:
        size = len(self.trial)
        up, down, both = np.split(log_densities[1:] - log_densities[0], [size, 2 * size])
        gradient = (up - down) / (2 * _STEP)
        curvature = _measured(up, down, both) if len(both) else self._learned(gradient, -(up + down) / _STEP**2)
        values, axes = np.linalg.eigh(curvature)
        self.point: np.ndarray = self.trial
        self._gradient: np.ndarray = gradient
        self._axes: np.ndarray = axes
        self._curvatures: np.ndarray = np.maximum(abs(values), _LEAST_CURVATURE)
        self.log_density, self.damping = log_densities[0], self.damping / 3

    def _learned(self, gradient: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """The curvature with this diagonal, and with cross terms from the BFGS update."""
        diagonal = np.maximum(abs(diagonal), _LEAST_CURVATURE)
        if self.log_density == -np.inf:
            return np.diag(diagonal)
        curvature = self._axes * self._curvatures @ self._axes.T
        step, change = self.trial - self.point, self._gradient - gradient
        if step @ change > 0:
            expected = curvature @ step
            curvature += np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
        factors = np.sqrt(diagonal / np.diag(curvature))
        return curvature * np.outer(factors, factors)


Search = Generator[np.ndarray, np.ndarray, list[Climber]]
"""It yields points and is sent their log densities. It returns the modes that matter, the heaviest first."""


def find_modes(size: int) -> Search:
    """Of a posterior whose starting values are at zero.

    A state-space model has a mode for each way in which its components can share the variation of y. So the climbs
    start from one unknown at its best value, while the others are all small or all rather large.
    """
    lines = np.empty((len(_BACKDROPS), size, len(_SCANNED), size))
    for number, (value, _) in enumerate(_BACKDROPS):
        lines[number] = value
        lines[number, np.arange(size), :, np.arange(size)] = _SCANNED
    scanned = (yield lines.reshape(-1, size)).reshape(lines.shape[:-1])
    starts = [np.zeros(size)]
    for points, log_densities, (_, count) in zip(lines, scanned, _BACKDROPS, strict=True):
        best_axes = np.argsort(-log_densities.max(1))[:count]
        starts += [points[axis, log_densities[axis].argmax()] for axis in best_axes]
    rough = yield from _climbed(starts, stencil(size, exact=False))
    return (yield from modes_near([climber.point for climber in rough]))


def modes_near(starts: Sequence[np.ndarray]) -> Search:
    if not len(starts):
        return []
    return (yield from _climbed(starts, stencil(len(starts[0]))))


def _climbed(starts: Sequence[np.ndarray], steps: np.ndarray) -> Search:
    """From all starts side by side."""
    climbers = [Climber(start) for start in starts]
    for moves in range(1, _MOST_MOVES + 1):
        climbing = [climber for climber in climbers if not climber.has_arrived]
        if not climbing:
            break
        log_densities = yield np.vstack([climber.trial + steps for climber in climbing])
        for climber, values in zip(climbing, np.split(log_densities, len(climbing)), strict=True):
            climber.take(values)
        climbers = _worth_following(climbers, may_give_up=moves >= _FEWEST_MOVES)
    heaviest = sorted(climbers, key=lambda climber: -climber.log_mass)[:_MOST_MODES]
    return [mode for mode in heaviest if mode.log_mass > heaviest[0].log_mass - _NEGLIGIBLE]


def _worth_following(climbers: list[Climber], may_give_up: bool) -> list[Climber]:
    """Without those that follow a higher one up the same hill, or are near a top that is far too low."""
    kept: list[Climber] = []
    for climber in sorted(climbers, key=lambda climber: -climber.log_density):
        if not np.isfinite(climber.log_density) or any(higher.is_near(climber.point) for higher in kept):
            continue
        reach = climber.log_density + _HOPE * climber.gain + _HOPELESS
        if not (may_give_up and kept and reach < kept[0].log_density):
            kept.append(climber)
    return kept


def _measured(up: np.ndarray, down: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Minus the second derivatives, from the changes of the density along an exact stencil."""
    upper, (rows, columns) = np.diag(up + down) / 2, np.triu_indices(len(up), 1)
    upper[rows, columns] = both - up[rows] - up[columns]
    return -(upper + upper.T) / _STEP**2
