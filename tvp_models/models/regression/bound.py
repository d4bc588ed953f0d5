"""A regression bound to one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import jax
import numpy as np
import pandas as pd

from tvp_models.binding.base import BoundSeries, InputsOf, note_on_idle
from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.data.arrays import Arrays, pad, rounding_variance
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling, varying
from tvp_models.inference.prediction import Origin
from tvp_models.runtime import double_precision


def idle_terms(design: Design, scaling: Scaling) -> np.ndarray:
    """Marks the standardised regressors that never varied. Without an intercept, a constant serves as one."""
    x = design.x[~np.isnan(design.y)]
    is_redundant = scaling.intercept.any() | (x[0] == 0)
    is_idle = ~varying(x) & is_redundant & scaling.is_standard
    added_terms = len(scaling.intercept) - len(is_idle)
    return np.pad(is_idle, (0, added_terms)) & (scaling.intercept == 0)


@dataclass(frozen=True)
class BoundRegression(BoundSeries):
    terms: list[str]  # the design's, then any that the state equation adds

    @cached_property
    def arrays(self) -> Arrays:
        arrays = self.scaling.arrays(self.design.y, self.design.x).padded(self.length)
        if self.ssm.volatility.allows_for_rounding:
            arrays = arrays._replace(rounding=np.float64(rounding_variance(self.design.y) / self.scaling.y_scale**2))
        if (idle := idle_terms(self.design, self.scaling)).any():
            arrays = arrays._replace(idle=idle)
        size = pad(self.size(self.design.all_x), self.length, 1)
        with double_precision():
            return jax.tree.map(np.asarray, self.ssm.family.prepare(arrays, size))

    @property
    def coordinates(self) -> dict[str, list[str]]:
        return {"term": self.terms, "regressor": self.design.terms[1:]}

    @property
    def notes(self) -> list[str]:
        note = note_on_idle(np.array(self.terms)[idle_terms(self.design, self.scaling)].tolist())
        return [*super().notes, note] if note else super().notes

    @property
    def coefficients(self) -> DriftingCoefficients:
        return cast(DriftingCoefficients, self.ssm.state_equation)

    def inputs_for(self, index: pd.Index) -> InputsOf:
        return lambda rows, x: self.scaling.x_to_model(x[:, : len(self.design.terms)])

    def signal(self, draws: Mapping[str, np.ndarray], row: int, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return (self.columns(x[:, : len(self.design.terms)], variance) * draws["beta"][:, :, row]).sum(1)

    @property
    def component_names(self) -> list[str]:
        return self.terms

    def contributions(
        self, draws: Mapping[str, np.ndarray], origin: Origin, inputs: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        last_row = np.asarray(origin.state)[..., None]
        beta = self.scaling.to_data_units({"beta": last_row})["beta"][..., 0]
        log_variance = np.asarray(origin.latest.get("log_variance", np.zeros(len(x))))
        variance = np.exp(log_variance) * self.scaling.y_scale**2
        return self.columns(x[:, : len(self.design.terms)], variance) * beta

    def columns(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """What multiplies the coefficients: the regressors, and the variance where it is one of them."""
        with double_precision(), np.errstate(divide="ignore"):  # an exploded path's variance may be zero
            return np.asarray(self.coefficients.design(cast(jax.Array, x), np.log(variance)))
