"""A model applied to one table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np
import numpyro
import pandas as pd
import xarray as xr

from tvp_models.data.arrays import Arrays, pad
from tvp_models.data.design import Design
from tvp_models.data.future import Future
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, listing
from tvp_models.inference.chains import Sampler, Sampling
from tvp_models.inference.driver import Steps
from tvp_models.inference.nuts import sampler_for
from tvp_models.inference.program import program, replicate
from tvp_models.inference.settings import Settings
from tvp_models.inference.supplied import supplied
from tvp_models.inference.target import Target
from tvp_models.runtime import double_precision

InputsOf = Callable[[np.ndarray, np.ndarray], Any]
"""The component's inputs in the model's units, from the numbers of some rows and all regressors of each."""


@dataclass(frozen=True)
class BaseProblem:
    """What fitting, storing and backtesting need to know, however many series there are."""

    length: int = field(default=0, kw_only=True)  # the arrays are padded to this many rows

    shock_sites: ClassVar = ("shocks", "series_1/shocks", "equation_1/shocks")  # of a non-centred program

    @property
    def table(self) -> pd.DataFrame:
        """The columns that the model reads."""
        raise NotImplementedError

    @property
    def index(self) -> pd.Index:
        """Of the fitted rows."""
        raise NotImplementedError

    @property
    def observed(self) -> pd.DataFrame:
        """What the model forecasts, with a column for each series."""
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        """What the user should be told about how the rows were treated."""
        raise NotImplementedError

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        """The labels of the posterior's dimensions, but for chain, draw and time."""
        raise NotImplementedError

    @property
    def forecasts_need_paths(self) -> bool:
        return False

    @cached_property
    def arrays(self) -> Any:
        raise NotImplementedError

    def sampler(self, settings: Settings) -> Sampler:
        raise NotImplementedError

    def to_data_units(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        """For NumPy or JAX arrays with any leading axes."""
        raise NotImplementedError

    def program(self, marginalize: bool, observed: bool) -> None:
        """Draws of the Gibbs kernel or of a fit are posterior variables and no sites, so y follows from them alone."""
        draw = supplied(self.dims)
        if draw.keys().isdisjoint(("beta", "fitted")) or supplied(self.shock_sites):
            return self.generate(marginalize, observed)
        if absent := [name for name in self.dims if name not in draw]:
            raise ConfigError(f"The samples have paths but lack {listing(absent)}. Pass all of their variables.")
        for name, value in draw.items():
            numpyro.deterministic(name, value)
        return self.replicate(draw)

    def generate(self, marginalize: bool, observed: bool) -> None:
        """Sample the sites, and score or draw y."""
        raise NotImplementedError

    def replicate(self, draw: Mapping[str, Any]) -> None:
        """Draw y as the signal of a posterior draw, in the data's units, plus fresh noise."""
        raise NotImplementedError

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Of each posterior variable."""
        quantities = Sampling(self.sampler(Settings()), self.arrays, 1, Settings()).shapes()[1][0]
        return {name: quantity.dims for name, quantity in quantities.items()}

    def check_forecast(self, horizon: int | None, data: Any, dates: Any = None, draws: int = 1) -> None:
        """Raise whatever a forecast with these arguments would, from a fit with this many draws in all."""
        raise NotImplementedError

    def resolved(self) -> Self:
        """With all computed that is cached, which must not happen while JAX traces a program."""
        self.dims  # noqa: B018
        return self

    def padded(self, rows: int) -> Self:
        """The posterior stays the same, and all problems of this length share their compiled code."""
        return replace(self, length=rows) if rows > len(self.index) else self

    def labelled(self, variables: xr.Dataset) -> xr.Dataset:
        labels = self.coordinates | {"time": self.index.rename("time")}
        return variables.assign_coords({name: values for name, values in labels.items() if name in variables.dims})


@dataclass(frozen=True)
class Problem(BaseProblem):
    """Of one series."""

    design: Design
    target: Target
    scaling: Scaling

    derived: ClassVar[tuple[str, ...]] = ()  # posterior variables that no prediction reads

    def __post_init__(self) -> None:
        self.check(self.design.observed, self.design.all_x, self.design.index)

    @property
    def table(self) -> pd.DataFrame:
        return self.design.given

    @property
    def index(self) -> pd.Index:
        return self.design.index

    @property
    def observed(self) -> pd.DataFrame:
        return self.design.series.to_frame()

    @property
    def notes(self) -> list[str]:
        return self.design.notes

    @property
    def forecasts_need_paths(self) -> bool:
        return self.design.lags_end_in_a_gap

    def sampler(self, settings: Settings) -> Sampler:
        return sampler_for(self.target, self.arrays, settings)

    def to_data_units(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        return self.scaling.to_data_units(variables)

    def generate(self, marginalize: bool, observed: bool) -> None:
        program(self.target, self.arrays, marginalize, observed, self.scaling)

    def replicate(self, draw: Mapping[str, Any]) -> None:
        scaling = self.scaling
        replicate(self.target, scaling.to_model_units(draw), self.arrays, scaling.y_centre, scaling.y_scale)

    def check_forecast(self, horizon: int | None, data: Any, dates: Any = None, draws: int = 1) -> None:
        self.future(horizon, data, dates, draws)

    def future(self, horizon: int | None, data: Any, dates: Any = None, draws: int = 1) -> Future:
        future = Future.of(self.design, horizon, data, dates, draws)
        frame, first = future.timeline.frame, future.positions.start
        needed = future.wanted | self.design.formula.feeds_back
        self.check(
            np.where(needed, 0, np.nan), np.nan_to_num(future.timeline.known[first:], nan=1), frame.index[first:]
        )
        return future

    def inputs_for(self, index: pd.Index) -> InputsOf:
        """For the rows of an index that starts with the fitted ones."""
        raise NotImplementedError

    def signal(self, draws: Mapping[str, np.ndarray], row: int, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Of each draw in a fitted row, from all its regressors and the errors' variance, in the data's units."""
        raise NotImplementedError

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
        arrays = self.scaling.arrays(self.design.y, self.design.x).padded(self.length)
        size = pad(self.size(self.design.all_x), self.length, 1)
        with double_precision():
            return jax.tree.map(np.asarray, self.target.family.prepare(arrays, size))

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
            information = (
                self.target.family.pooled(self.arrays.y, self.arrays.size)[1]
                * self.arrays.size[: len(self.index)].mean()
            )
            return float(information) ** -0.5

    def columns(self, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """What multiplies the coefficients: the regressors, and the variance where it is one of them."""
        component: Any = self.target.component
        with double_precision():
            return np.asarray(component.design(x, np.log(variance)))


class Preparable(Protocol):
    """What a fit needs of its model."""

    def _stored_config(self) -> dict[str, Any]: ...

    def _prepare(self, data: Any) -> Any: ...

    def _fitting(self, data: Any, settings: Settings, pad_to: Callable[[int], int], earlier: Any) -> Steps[Any]: ...

    def _refit(self, problem: BaseProblem, data: Arrays, settings: Mapping[str, Any]) -> Any: ...
