"""The data as the samplers see them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Float, PyTree

from tvp_models.errors import DataError

NOISE_FLOOR = 1e-6
"""The observation variance is e^h + (NOISE_FLOOR · sd(y))². Without it, exact zeros make the posterior improper."""

_SHORTEST, _SHORT = 32, 128  # a short series costs so little that coarser padding pays


class Arrays(NamedTuple):
    """Always an argument of compiled code, never a constant in it, so that fits of one shape share a compilation."""

    y: Float[Array, "rows"]  # NaN where missing
    x: PyTree  # the regressors, or whatever else the state equation takes for each row
    y_variance: Float[Array, ""]  # on the signal's scale
    y_unit: Array | float = 1.0  # one of the data's units, in the units of y here
    coefficient_unit: Array | np.ndarray | float = 1.0  # the same for each coefficient
    coefficient_offset: Array | np.ndarray | float = (
        0.0  # where a coefficient lies here that is zero in the data's units
    )
    size: PyTree = None  # for counts, each row's trials or exposure
    anchor: PyTree = None  # for counts, the signal about which each row's likelihood is approximated
    prior_scales: PyTree = None  # what the default priors of components know of the fitted rows
    coupling: PyTree = None  # what the other equations of a system say of this one's errors
    padding: Array | np.integer | int = (
        0  # how many of the last rows are only there to give fits of unequal length one shape
    )
    rounding: Array | float = 0.0  # the variance that rounding adds to y, where the model allows for it
    idle: PyTree = None  # marks the drifting coefficients whose regressors never varied, if there are any

    @classmethod
    def of(cls, y: ArrayLike | None, x: ArrayLike) -> "Arrays":
        """Arrays that are not rescaled. Without y, all rows are missing and y counts as having unit variance."""
        x = jnp.asarray(x, float)
        if x.ndim != 2 or (y is not None and jnp.shape(y) != x.shape[:1]):
            given = f"{x.shape}" if y is None else f"{x.shape} and {jnp.shape(y)}"
            raise DataError(f"x must have the shape (rows, terms) and y the shape (rows,), not {given}.")
        y = jnp.full(len(x), jnp.nan) if y is None else jnp.asarray(y, float)
        variance = jnp.nanvar(y, ddof=1)
        return cls(y, x, jnp.where(variance > 0, variance, 1))

    def padded(self, rows: int) -> "Arrays":
        """With further rows up to this number, in which y is missing and no state moves."""
        padding = np.int64(max(rows - len(self.y), 0))
        return self._replace(y=pad(self.y, rows, np.nan), x=pad(self.x, rows, 0), padding=padding)

    @property
    def rows(self) -> Array | np.integer | int:
        """Without the padding."""
        return len(self.y) - self.padding

    @property
    def y_sd(self) -> Array:
        return jnp.sqrt(self.y_variance)

    @property
    def y_change(self) -> Array:
        """The size of y's changes, without their seasonal part. Where the model does not know it, y's sd."""
        return self.y_sd if self.prior_scales is None else self.prior_scales.changes.unseasonal

    @property
    def linked_y(self) -> Array:
        """y on the signal's scale, roughly."""
        return self.y if self.anchor is None else self.anchor + 0 * self.y

    @property
    def noise_floor(self) -> Array:
        return NOISE_FLOOR**2 * self.y_variance + self.rounding

    def carried_y(self) -> Array:
        """y with each gap filled by the last value before it, and by zero before the first."""
        rows = jnp.arange(len(self.y))
        latest = lax.cummax(jnp.where(jnp.isnan(self.y), 0, rows))
        return jnp.nan_to_num(jnp.asarray(self.y)[latest])


def rounding_variance(y: np.ndarray) -> float:
    """Each value that repeats another counts as rounded to its distance from the nearest different one."""
    y = y[~np.isnan(y)]
    grain = 1e-9 * y.std()  # differences of rounded numbers repeat only up to the precision of floats
    values, counts = np.unique(np.round((y - y[0]) / grain), return_counts=True)
    gaps = grain * np.diff(values)
    steps = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    return float((counts - 1) @ steps**2 / counts.sum() / 12)


def pad(values: PyTree, rows: int, fill: float) -> PyTree:
    """Each array with further rows, up to this number."""

    def padded(leaf: np.ndarray) -> np.ndarray:
        longer = np.full_like(leaf, fill, shape=(max(rows, len(leaf)), *leaf.shape[1:]))
        longer[: len(leaf)] = leaf
        return longer

    return jax.tree.map(padded, values)


def rounded_up(rows: int, per_doubling: int = 4) -> int:
    """The next of a few lengths, so that series of many lengths need few compilations."""
    if rows <= _SHORTEST:
        return _SHORTEST
    below = 2 ** ((rows - 1).bit_length() - 1)
    grain = below // (2 if rows <= _SHORT else per_doubling)
    return -(-rows // grain) * grain
