"""The modes of many log densities that are only ever asked for their values, at many points at once.

This is NumPy, with a leading axis of series. The densities are all of its cost.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

MOST_MODES = 4
_STEP = 0.01  # of the differences
_LEAST_CURVATURE = 0.5  # the priors have about unit scale, so a flatter direction is a plateau that ends soon
_NEAR_ENOUGH = 0.1  # the gain in log density that is left
_FIRST_DAMPING, _MOST_DAMPING, _LONGEST_MOVE = 1.0, 1e4, 3.0
_SCANNED = np.array([-6, -3, -1.5, 0, 0.75, 1.5, 2.5, 4, 6, 8, 11, 15])  # along an axis, from the starting values
_BACKDROPS = (-3.0, 5), (1.0, 3)  # the value of the other unknowns, and how many climbs start from such scans
_MOST_MOVES, _FEWEST_MOVES = 20, 6
_SAME_HILL = 2.0  # in sds of the higher point
_HOPE, _HOPELESS = 3.0, 25.0  # a climber may yet gain this many times what it expects, and then this much
_NEGLIGIBLE = 10.0  # a log ratio of masses

LogDensities = Callable[[Int[np.ndarray, "points"], Float[np.ndarray, "points size"]], Float[np.ndarray, "points"]]
"""It takes the series of each point, in rising order, and the points."""


class Modes(NamedTuple):
    """Laplace's approximations at those that matter, the heaviest first. A spare place has no mass."""

    points: Float[np.ndarray, "*series modes size"]
    covariances: Float[np.ndarray, "*series modes size size"]
    log_masses: Float[np.ndarray, "*series modes"]

    @property
    def exist(self) -> Bool[np.ndarray, "*series modes"]:
        return np.isfinite(self.log_masses)

    @property
    def counts(self) -> Int[np.ndarray, "*series"]:
        return self.exist.sum(-1)


def find_modes(log_densities: LogDensities, series: int, size: int) -> Modes:
    """Of posteriors whose starting values are at zero.

    A state-space model has a mode for each way in which its components can share the variation of y. So the climbs
    start from one unknown at its best value, while the others are all small or all rather large.
    """
    lines = np.empty((len(_BACKDROPS), size, len(_SCANNED), size))
    for number, (value, _) in enumerate(_BACKDROPS):
        lines[number] = value
        lines[number, np.arange(size), :, np.arange(size)] = _SCANNED
    points = lines.reshape(-1, size)
    scanned = log_densities(np.repeat(np.arange(series), len(points)), np.tile(points, (series, 1)))
    scanned = scanned.reshape(series, *lines.shape[:-1])
    starts = [np.zeros((series, 1, size))]
    for number, (_, count) in enumerate(_BACKDROPS):
        best_axes = np.argsort(-scanned[:, number].max(2), stable=True)[:, :count]
        starts.append(lines[number, best_axes, np.take_along_axis(scanned[:, number].argmax(2), best_axes, 1)])
    first = np.concatenate(starts, axis=1)
    rough = climbed(log_densities, first, np.ones(first.shape[:2], bool), is_exact=False)
    return climbed(log_densities, rough.points, rough.exist)


def climbed(
    log_densities: LogDensities,
    starts: Float[np.ndarray, "series climbers size"],
    is_used: Bool[np.ndarray, "series climbers"],
    is_exact: bool = True,
) -> Modes:
    """From all starts side by side. Unless `is_exact`, the cross terms of the curvature are learned on the way."""
    climbers, axes = _Climbers(starts, is_used), np.eye(starts.shape[-1])
    pairs = [first + second for first, second in itertools.combinations(axes, 2) if is_exact]
    stencil = _STEP * np.vstack([0 * axes[0], axes, -axes, *pairs])
    for moves in range(1, _MOST_MOVES + 1):
        climbing = np.nonzero(climbers.is_followed & ~climbers.has_arrived)
        if not len(climbing[0]):
            break
        points = climbers.trial[climbing][:, None] + stencil
        values = log_densities(np.repeat(climbing[0], len(stencil)), np.concatenate(points))
        climbers.take(climbing, values.reshape(-1, len(stencil)))
        climbers.drop_needless(may_give_up=moves >= _FEWEST_MOVES)
    return climbers.modes()


class _Climbers:
    """Newton's method, damped after Levenberg and Marquardt. At a saddle it takes the size of each curvature.

    The arrays have the axes (series, climber, ...). A climber stands at its `point`, and looks at its `trial` next.
    """

    def __init__(self, starts: np.ndarray, is_used: np.ndarray) -> None:
        self.trial, self.point, self.is_followed = starts.copy(), starts.copy(), is_used.copy()
        self.has_arrived, self.log_density = np.zeros_like(is_used), np.full(is_used.shape, -np.inf)
        self.damping, self.gain = np.full(is_used.shape, _FIRST_DAMPING), np.zeros(is_used.shape)
        self.gradient, self.curvatures = np.zeros(starts.shape), np.ones(starts.shape)
        self.axes = np.tile(np.eye(starts.shape[-1]), (*is_used.shape, 1, 1))

    def take(self, climbing: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        """The log densities of a stencil about each one's trial."""
        is_higher = np.isfinite(values).all(1) & (values[:, 0] > self.log_density[climbing])
        damping = self.damping[climbing]
        self.damping[climbing] = damping = np.where(is_higher, damping / 3, np.maximum(6 * damping, _FIRST_DAMPING))
        self._move(tuple(index[is_higher] for index in climbing), values[is_higher])

        axes, curvatures = self.axes[climbing], self.curvatures[climbing]
        slopes = _times(axes.mT, self.gradient[climbing])
        step = _times(axes, slopes / (curvatures + damping[:, None]))
        step /= np.maximum(abs(step).max(1, keepdims=True) / _LONGEST_MOVE, 1)
        self.trial[climbing] = self.point[climbing] + step
        self.gain[climbing] = gain = (slopes**2 / curvatures).sum(1) / 2
        self.has_arrived[climbing] = (gain < _NEAR_ENOUGH) | (damping > _MOST_DAMPING)

    def drop_needless(self, may_give_up: bool) -> None:
        """Those that follow a higher one up the same hill, or are near a top that is far too low."""
        self.is_followed &= np.isfinite(self.log_density)
        heights = np.where(self.is_followed, self.log_density, -np.inf)
        if may_give_up:
            self.is_followed &= heights + _HOPE * self.gain + _HOPELESS >= heights.max(1, keepdims=True)
        along_axes = (self.point[:, None] - self.point[:, :, None]) @ self.axes
        is_near = (along_axes**2 * self.curvatures[:, :, None]).sum(3) < _SAME_HILL**2
        is_near &= ~np.eye(heights.shape[1], dtype=bool)
        order, series = np.argsort(-heights, stable=True), np.arange(len(heights))
        ranks = order.argsort()
        for rank, higher in enumerate(order.T):
            self.is_followed &= ~(is_near[series, higher] & self.is_followed[series, higher, None] & (ranks > rank))

    def modes(self) -> Modes:
        log_masses = self.log_density + np.log(2 * np.pi / self.curvatures).sum(2) / 2
        log_masses[~self.is_followed] = -np.inf
        log_masses[log_masses <= log_masses.max(1, keepdims=True) - _NEGLIGIBLE] = -np.inf
        heaviest = np.arange(len(log_masses))[:, None], np.argsort(-log_masses, stable=True)[:, :MOST_MODES]
        covariances = self.axes[heaviest] / self.curvatures[heaviest][:, :, None] @ self.axes[heaviest].mT
        spare = [(0, 0), (0, MOST_MODES - covariances.shape[1])]
        points, covariances = (
            np.pad(part, spare + [(0, 0)] * (part.ndim - 2), "edge") for part in (self.point[heaviest], covariances)
        )
        return Modes(points, covariances, np.pad(log_masses[heaviest], spare, constant_values=-np.inf))

    def _move(self, moving: tuple[np.ndarray, ...], values: np.ndarray) -> None:
        size = self.point.shape[-1]
        up, down, both = np.split(values[:, 1:] - values[:, :1], [size, 2 * size], axis=1)
        gradient = (up - down) / (2 * _STEP)
        curvature = (
            _measured(up, down, both) if both.shape[1] else self._learned(moving, gradient, -(up + down) / _STEP**2)
        )
        curvatures, self.axes[moving] = np.linalg.eigh(curvature)
        self.curvatures[moving] = np.maximum(abs(curvatures), _LEAST_CURVATURE)
        self.point[moving], self.gradient[moving], self.log_density[moving] = self.trial[moving], gradient, values[:, 0]

    def _learned(self, moving: tuple[np.ndarray, ...], gradient: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """The curvature with this diagonal, and with cross terms from the BFGS update."""
        curvature = self.axes[moving] * self.curvatures[moving][:, None] @ self.axes[moving].mT
        step, change = self.trial[moving] - self.point[moving], self.gradient[moving] - gradient
        learns = (step * change).sum(1) > 0
        for vector, sign in (change, 1), (_times(curvature, step), -1):
            along_step = (step * vector).sum(1)[learns, None, None]
            curvature[learns] += sign * vector[learns, :, None] * vector[learns, None, :] / along_step
        factors = np.sqrt(np.maximum(abs(diagonal), _LEAST_CURVATURE) / np.diagonal(curvature, 0, 1, 2))
        return curvature * factors[:, :, None] * factors[:, None, :]


def _measured(up: np.ndarray, down: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Minus the second derivatives, from the changes of the density along an exact stencil."""
    size = up.shape[1]
    upper, (rows, columns) = (up + down)[:, None] * np.eye(size) / 2, np.triu_indices(size, 1)
    upper[:, rows, columns] = both - up[:, rows] - up[:, columns]
    return -(upper + upper.mT) / _STEP**2


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices * vectors[:, None, :]).sum(2)
