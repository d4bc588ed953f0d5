"""Values that are missing from a row in which other series are observed. They are unknowns of the VAR."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling
from tvp_models.numerics.types import AnyArray

IMPUTED = "imputed"


class Links(NamedTuple):
    """The places in which the gaps enter y or x."""

    gap: AnyArray
    row: AnyArray
    column: AnyArray  # the series, or the term
    slope: AnyArray  # in the model's units, for a shift of one


class Gaps(NamedTuple):
    """Each value is `guess` + `unit` · shift in the data's units. The equations' arrays hold the guesses.

    Attributes:
        row: among the fitted ones; negative in the first rows, which serve only as lags.
        has_prior: where the row's lags are unknown, so that the VAR says nothing of it. The shift is then normal
            with `mean` and `sd`, which are those of its series.
    """

    series: AnyArray
    row: AnyArray
    guess: AnyArray
    unit: AnyArray
    has_prior: AnyArray
    mean: AnyArray
    sd: AnyArray
    in_y: Links
    in_x: Links

    @classmethod
    def of(cls, table: pd.DataFrame, design: Design, scalings: list[Scaling]) -> "Gaps | None":
        """`design` is that of any equation on the `filled` table. None if that has filled nothing."""
        guesses, lags = design.frame[list(table)], design.first
        is_gap = table.reindex(guesses.index).isna() & guesses.notna()
        rows, series = np.nonzero(is_gap.to_numpy())
        if not len(rows):
            return None
        guess = guesses.to_numpy()[rows, series]
        unit = guesses.diff().abs().mean().to_numpy()[series]
        is_fitted = np.pad(~np.isnan(design.y), lags)

        (gap,) = np.nonzero(is_fitted[rows])
        y_scale = np.array([scaling.y_scale for scaling in scalings])
        in_y = Links(gap, rows[gap] - lags, series[gap], unit[gap] / y_scale[series[gap]])

        gap, distance = np.nonzero(is_fitted[rows[:, None] + 1 + np.arange(lags)])  # the lag, less one
        term = len(design.terms) - (lags - distance) * table.shape[1] + series[gap]
        in_x = Links(gap, rows[gap] + 1 + distance - lags, term, unit[gap] / scalings[0].x_scale[term])

        mean = (table.mean().to_numpy()[series] - guess) / unit
        sd = table.std().to_numpy()[series] / unit
        return cls(series, rows - lags, guess, unit, ~is_fitted[rows], mean, sd, in_y, in_x)

    def values(self, shifts: AnyArray) -> AnyArray:
        return self.guess + self.unit * shifts

    def log_prior(self, shifts: AnyArray) -> AnyArray:
        return -(self.has_prior * ((shifts - self.mean) / self.sd) ** 2).sum() / 2

    def completed(self, data: Arrays, number: int | jax.Array, shifts: AnyArray) -> Arrays:
        """The arrays of the equation with this number, given the gaps' values."""
        in_y, in_x = self.in_y, self.in_x
        y = jnp.asarray(data.y).at[in_y.row].add((in_y.column == number) * in_y.slope * shifts[in_y.gap])
        x = jnp.asarray(data.x).at[in_x.row, in_x.column].add(in_x.slope * shifts[in_x.gap])
        return data._replace(y=y, x=x)

    def regressors(self, x: np.ndarray, values: AnyArray) -> AnyArray:
        """x with the gaps' values, all in the data's units. `values` may have leading axes, and be a JAX array."""
        x = np.broadcast_to(x, (*values.shape[:-1], *x.shape))
        place = ..., self.in_x.row, self.in_x.column
        if isinstance(values, jax.Array):
            return jnp.asarray(x).at[place].set(values[..., self.in_x.gap])
        x = x.copy()
        x[place] = values[..., self.in_x.gap]
        return x


def filled(table: pd.DataFrame) -> pd.DataFrame:
    """With a guess in each gap. Rows without any value stay empty, and so do all before the last series has started."""
    guesses = table.reset_index(drop=True).interpolate().set_axis(table.index)
    return guesses.where(guesses.notna().all(axis=1) & table.notna().any(axis=1))
