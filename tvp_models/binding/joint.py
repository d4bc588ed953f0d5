"""A model of several series bound to one table: each series on its own, and how their variables are joined."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import xarray as xr
from jaxtyping import PyTree

from tvp_models.binding.base import BoundModel, BoundSeries
from tvp_models.data.design import Design
from tvp_models.errors import ConfigError
from tvp_models.inference.group import Sampler
from tvp_models.inference.program import PATHS
from tvp_models.inference.settings import Settings
from tvp_models.inference.stacked_series import StackedSeries
from tvp_models.priors.sites import Quantity, Values


@dataclass(frozen=True)
class BoundJoint(BoundModel):
    given: pd.DataFrame
    series: Mapping[Any, Any]  # a `BoundSeries` for each, all on the same rows

    @property
    def table(self) -> pd.DataFrame:
        return self.given

    @property
    def first(self) -> BoundSeries:
        return next(iter(self.series.values()))

    @property
    def designs(self) -> Mapping[Hashable, Design]:
        return {name: bound.design for name, bound in self.series.items()}

    @cached_property
    def stacked(self) -> StackedSeries:
        each = self.series.values()
        return StackedSeries.of([bound.ssm for bound in each], [bound.coordinates for bound in each])

    @property
    def coordinates(self) -> dict[str, list]:
        return {"series": list(self.series)} | self.stacked.coordinates

    def gibbs(self) -> Sampler:
        raise NotImplementedError

    def sampler(self, settings: Settings) -> Sampler:
        if settings.sampler == "nuts":
            raise ConfigError("sampler='nuts' is for models of one series. Run NumPyro's NUTS on model.program(data).")
        return self.gibbs()

    def padded(self, rows: int) -> Self:
        if rows <= len(self.index):
            return self
        return replace(self, series={name: bound.padded(rows) for name, bound in self.series.items()}, length=rows)

    def to_data_units(self, variables: Mapping[str, PyTree]) -> dict[str, PyTree]:
        return {name: self._in_data_units(name, value, self.dims[name]) for name, value in variables.items()}

    def draws_of(self, posterior: xr.Dataset, name: Hashable) -> xr.Dataset:
        """Of one series, as a fit of it alone would have them."""
        bound = self.series[name]
        draws = posterior.sel(series=name, drop=True)[list(bound.dims)]
        return draws.sel({dim: labels for dim, labels in bound.coordinates.items() if dim in draws.dims})

    def report(self, quantities: Mapping[str, Quantity]) -> Values:
        """As the deterministic sites of a program. Returns what that does."""
        variables = {name: self._in_data_units(name, one.value, one.dims) for name, one in quantities.items()}
        for name, value in variables.items():
            numpyro.deterministic(name, value)
        return variables if variables.keys().isdisjoint(PATHS) else variables | {"signal": self.signal_of(variables)}

    def _in_data_units(self, name: str, value: PyTree, dims: tuple[str, ...]) -> PyTree:
        if "series" not in dims:
            return value
        xp, axis = (jnp if isinstance(value, jax.Array) else np), -len(dims)
        pairs = zip(self.series.values(), xp.moveaxis(value, axis, 0), strict=True)
        return xp.stack([bound.to_data_units({name: part})[name] for bound, part in pairs], axis)
