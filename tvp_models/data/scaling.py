"""Standardising the data, and converting posterior variables between the model's units and the data's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from tvp_models.data.arrays import Arrays

_Array = TypeVar("_Array", np.ndarray, jax.Array)

_ROUNDING = 1e-14
# The variables of structural models that are in y's units, or in those per unit of a regressor.
_IN_UNITS_OF_Y = (
    "sigma_obs",
    "sigma_state",
    "contribution",
    "fitted",
    "final_state",
    "states",
    "coefficient",
    "slope",
    "slope_mean",
    "fine",
    "loading",
    "fitted_offset",
)
_ENDINGS_IN_UNITS_OF_Y = ("_sd", "_effect", "_coefficient")


@dataclass(frozen=True)
class Scaling:
    """The model sees (y − y_centre)/y_scale and (x − x_centre)/x_scale. There is one x entry for each coefficient."""

    y_centre: float
    y_scale: float
    x_centre: np.ndarray
    x_scale: np.ndarray
    intercept: np.ndarray  # marks the coefficient that takes up the centring
    is_standard: bool = False

    @classmethod
    def none(cls, terms: int) -> "Scaling":
        return cls(0.0, 1.0, np.zeros(terms), np.ones(terms), np.zeros(terms))

    @classmethod
    def of_y(cls, y_scale: float) -> "Scaling":
        return replace(cls.none(0), y_scale=y_scale)

    @classmethod
    def standard(cls, y: np.ndarray, x: np.ndarray, intercept: np.ndarray) -> "Scaling":
        """Unit sd over the rows with an observed y, and zero mean if there is an intercept. A constant becomes ±1."""
        y, x = y[~np.isnan(y)], x[~np.isnan(y)]
        centring, varies = bool(intercept.any()), varying(x)
        x_scale = np.where(varies, x.std(0, ddof=1), np.where(x[0] == 0, 1, abs(x[0])))
        x_centre = centring * varies * x.mean(0)
        return cls(centring * y.mean(), y.std(ddof=1), x_centre, x_scale, intercept.astype(float), is_standard=True)

    def with_variance_term(self) -> "Scaling":
        """With one more coefficient, whose regressor is the variance of y's errors."""
        centre, scale = np.append(self.x_centre, 0), np.append(self.x_scale, self.y_scale**2)
        return replace(self, x_centre=centre, x_scale=scale, intercept=np.append(self.intercept, 0))

    def arrays(self, y: np.ndarray, x: np.ndarray) -> Arrays:
        y, x = self.y_to_model(y), self.x_to_model(x)  # NumPy, so float64 in any thread
        unit, offset = self.x_scale / self.y_scale, -self.intercept * self.y_centre / self.y_scale
        return Arrays(y, x, np.nanvar(y, ddof=1), np.float64(1 / self.y_scale), unit, offset)  # type: ignore[arg-type]

    def y_to_model(self, y: np.ndarray) -> np.ndarray:
        return (y - self.y_centre) / self.y_scale

    def y_to_data(self, y: np.ndarray) -> np.ndarray:
        return self.y_centre + self.y_scale * y

    def x_to_model(self, x: np.ndarray) -> np.ndarray:
        """Unknown regressors become zero. They occur only in rows whose y counts as missing."""
        terms = x.shape[-1]
        return np.where(np.isnan(x), 0, (x - self.x_centre[:terms]) / self.x_scale[:terms])

    def to_data_units(self, variables: Mapping[str, _Array]) -> dict[str, _Array]:
        """For NumPy or JAX arrays with any leading axes. Hyperparameters have no units, and pass unchanged."""
        return {name: self._convert(name, value, 1) for name, value in variables.items()}

    def to_model_units(self, variables: Mapping[str, _Array]) -> dict[str, _Array]:
        return {name: self._convert(name, value, -1) for name, value in variables.items()}

    def _convert(self, name: str, value: _Array, direction: int) -> _Array:
        is_unit = not isinstance(self.y_scale, jax.Array) and self.y_scale == 1
        if is_unit and self.y_centre == 0 and (self.x_scale == 1).all() and not self.x_centre.any():
            return value
        factor = (self.y_scale / self.x_scale) ** direction
        match name:
            case _ if "." in name:  # the unknown of a custom part, whatever its name suggests
                return value
            case "beta":
                return self._coefficients(value, direction)
            case "beta_mean":
                return self._coefficients(value[..., None], direction)[..., 0]
            case "theta_sr":
                return value * factor
            case "drift_sd":
                return value * factor[:, None]
            case "pivot":
                slopes = slice(1, 1 + value.shape[-1])
                centre, scale = self.x_centre[slopes], self.x_scale[slopes]
                return centre + scale * value if direction > 0 else (value - centre) / scale
            case "sv_delta":
                return value / self.y_scale**direction
            case "sigma2":
                return value * self.y_scale ** (2 * direction)
            case "log_variance" | "sv_mu":
                return value + 2 * direction * np.log(self.y_scale)
            case _ if name in _IN_UNITS_OF_Y or name.endswith(_ENDINGS_IN_UNITS_OF_Y):
                return value * self.y_scale**direction
        return value

    def _coefficients(self, paths: _Array, direction: int) -> _Array:
        """`paths` ends in the axes (term, time)."""
        factor = (self.y_scale / self.x_scale)[:, None]
        slopes = paths * factor if direction > 0 else paths
        shift = self.intercept[:, None] * (self.y_centre - self.x_centre @ slopes)[..., None, :]
        return slopes + shift if direction > 0 else (paths - shift) / factor


def column_means(x: _Array, rows: _Array) -> _Array:
    """Over the rows that are marked, for NumPy or JAX arrays. That of a constant column is exact."""
    xp = jnp if isinstance(x, jax.Array) else np
    first = x[rows.argmax()]
    return first + xp.where(rows[:, None], x - first, 0).sum(0) / xp.maximum(rows.sum(), 1)


def varying(values: np.ndarray) -> np.ndarray:
    """Which columns differ by more than rounding."""
    return np.ptp(values, axis=0) > _ROUNDING * abs(values).max(0)
