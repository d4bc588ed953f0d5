"""The scales on which y may be fitted: its level, its root, its log, or as a count."""

from dataclasses import dataclass

import numpy as np

from tvp_models.data.design import Design

LEVEL, ROOT, LOG, COUNT = "level", "root", "log", "count"
_POWERS = {LEVEL: 1.0, ROOT: 0.5, LOG: 0.0, COUNT: 1.0}
_SMALL_COUNT, _MANY_ZEROS = 10, 0.3
_LEAST_DISPERSION = 0.5  # variance over mean, which is one or more for the count family


@dataclass(frozen=True)
class Scale:
    """A `Transform` from y to a power or the log of y + `shift`.

    Below `floor`, which lies under all the data, it goes on as a log. So any value turns back into a positive y, and
    the members are still ordinary fits. With a shift, y stops at zero.
    """

    name: str
    shift: float = 0.0
    floor: float | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it leaves y as it is, without a bound."""
        return not self.shift and self.floor is None

    def left_side(self, target: str) -> str:
        """Of a member's formula."""
        shifted = f"{target} + {self.shift!r}" if self.shift else target
        return {ROOT: f"sqrt({shifted})", LOG: f"log({shifted})"}.get(self.name, target)

    def forward(self, y: np.ndarray) -> np.ndarray:
        if self.floor is None:
            return y
        with np.errstate(all="ignore"):
            value = np.where(y < 0, np.nan, y + self.shift)
            below = self._power(self.floor) + self._log_slope * np.log(value / self.floor)
            return np.where(value < self.floor, below, self._power(value))

    def inverse(self, z: np.ndarray) -> np.ndarray:
        if self.floor is None:
            return z
        with np.errstate(all="ignore"):
            power, edge = _POWERS[self.name], self._power(self.floor)
            above = z ** (1 / power) if power else np.exp(z)
            value = np.where(z < edge, self.floor * np.exp((z - edge) / self._log_slope), above)
        return np.maximum(value - self.shift, 0 if self.shift else np.finfo(float).tiny)

    def slope(self, y: np.ndarray) -> np.ndarray:
        if self.floor is None:
            return np.ones(np.shape(y))
        with np.errstate(all="ignore"):
            value = y + self.shift
            return self._log_slope * np.maximum(value / self.floor, 1) ** _POWERS[self.name] / value

    def centre(self, signal: np.ndarray) -> np.ndarray:
        """y's median given the signal; for counts, its mean."""
        with np.errstate(over="ignore"):
            return np.exp(signal) if self.name == COUNT else self.inverse(signal)

    def _power(self, value: np.ndarray | float) -> np.ndarray:
        return np.power(value, _POWERS[self.name]) if _POWERS[self.name] else np.log(value)

    @property
    def _log_slope(self) -> float:
        """dz/d log y, at the floor."""
        power = _POWERS[self.name]
        return power * self.floor**power if power and self.floor else 1.0


@dataclass(frozen=True)
class Censored(Scale):
    """The level of data that have zeros. What falls below is zero."""

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return np.maximum(z, 0)

    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.where(y < 0, np.nan, y)


def scale_of(name: str, shift: float, floor: float | None) -> Scale:
    return Censored(name, shift) if shift and name == LEVEL else Scale(name, shift, floor)


def candidates(design: Design, may_be_negative: bool) -> list[Scale]:
    """The middle one first. A left side that is more than a column has its scale from the user."""
    y, formula = design.y[~np.isnan(design.y)], design.formula
    if may_be_negative or y.min() < 0 or formula.target.uses != {(design.target, 0)}:
        return [Scale(LEVEL)]
    if formula.feeds_back:  # its lags are in levels
        return [scale_of(LEVEL, *_shift_and_floor(y))]
    if _are_counts(y):
        return [Scale(COUNT)]
    return [scale_of(name, *_shift_and_floor(y)) for name in (ROOT, LOG, LEVEL)]


def _shift_and_floor(y: np.ndarray) -> tuple[float, float]:
    """Zeros are shifted by half of a small value: not of the least, which may be next to nothing."""
    shift = float(np.quantile(y[y > 0], 0.05) / 2) if y.min() == 0 and y.any() else 0.0
    return shift, float(y.min() + shift) / 2


def _are_counts(y: np.ndarray) -> bool:
    """Small or intermittent ones. Whole numbers that hardly change, such as ratings or ages, are not."""
    if (y != y.round()).any():
        return False
    is_intermittent = (y == 0).mean() >= _MANY_ZEROS
    scatters = np.mean(np.diff(y) ** 2) / 2 >= _LEAST_DISPERSION * y.mean()
    return bool(is_intermittent or (y.mean() < _SMALL_COUNT and scatters))
