"""A model applied to one table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import jax
import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.arrays import Arrays
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling
from tvp_models.inference.target import Target
from tvp_models.runtime import double_precision

InputsOf = Callable[[np.ndarray, np.ndarray], Any]
"""The component's inputs in the model's units, from the numbers of some rows and all regressors of each."""


@dataclass(frozen=True)
class Problem:
    design: Design
    target: Target
    scaling: Scaling

    derived: ClassVar[tuple[str, ...]] = ()  # posterior variables that no prediction reads

    def __post_init__(self) -> None:
        self.check(self.design.observed, self.design.all_x, self.design.index)

    @cached_property
    def arrays(self) -> Arrays:
        raise NotImplementedError

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        """The labels of the posterior's dimensions, but for chain, draw and time."""
        raise NotImplementedError

    def inputs_for(self, index: pd.Index) -> InputsOf:
        """For the rows of an index that starts with the fitted ones."""
        raise NotImplementedError

    def signal(self, draws: Mapping[str, np.ndarray], row: int, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of each draw in a fitted row, from all its regressors and the errors' variance, in the data's units."""
        raise NotImplementedError

    def labelled(self, variables: xr.Dataset) -> xr.Dataset:
        labels = self.coordinates | {"time": self.design.index.rename("time")}
        return variables.assign_coords({name: values for name, values in labels.items() if name in variables.dims})

    def size(self, x: np.ndarray) -> np.ndarray:
        """The trials or the exposure, from all regressors. Their column is the last."""
        size = self.target.family.size
        return x[..., -1] if isinstance(size, str) else np.full(x.shape[:-1], float(size))

    def check(self, y: np.ndarray, x: np.ndarray, index: pd.Index) -> None:
        seen = ~np.isnan(y)
        self.target.family.check(self.design.target, y[seen], self.size(x)[seen], index[seen])


@dataclass(frozen=True)
class RegressionProblem(Problem):
    terms: list[str]  # the design's, then any that the component adds

    @cached_property
    def arrays(self) -> Arrays:
        arrays = self.scaling.arrays(self.design.y, self.design.x)
        with double_precision():
            return jax.tree.map(np.asarray, self.target.family.prepare(arrays, self.size(self.design.all_x)))

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        return {"term": self.terms}

    def inputs_for(self, index: pd.Index) -> InputsOf:
        return lambda rows, x: self.scaling.x_to_model(x[:, : len(self.design.terms)])

    def signal(self, draws: Mapping[str, np.ndarray], row: int, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return (self.columns(x[:, : len(self.design.terms)], variance) * draws["beta"][:, :, row]).sum(1)

    def link_noise_sd(self) -> float:
        """For counts, the sd of the normal error that would leave a row with as much information about its signal."""
        with double_precision():
            information = self.target.family.pooled(self.arrays.y, self.arrays.size)[1] * self.arrays.size.mean()
            return float(information) ** -0.5

    def columns(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """What multiplies the coefficients: the regressors, and the variance where it is one of them."""
        component: Any = self.target.component
        with double_precision():
            return np.asarray(component.design(x, np.log(variance)))


class Preparable(Protocol):
    """What a fit needs of its model."""

    def _stored_config(self) -> dict[str, Any]: ...

    def _prepare(self, data: Any) -> Problem: ...

    def _refit(self, problem: Problem, data: Arrays, settings: Mapping[str, Any]) -> Any: ...
