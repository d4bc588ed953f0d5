"""A model bound to one table."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import numpyro
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import PyTree

from tvp_models.data.design import Design
from tvp_models.data.future import Future
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, listing
from tvp_models.inference.group import Quantities, Sampler
from tvp_models.inference.nuts import sampler_for
from tvp_models.inference.plates import plate_sizes
from tvp_models.inference.prediction import Origin
from tvp_models.inference.program import PATHS, program, replicate, signal_of
from tvp_models.inference.settings import Settings
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.inference.supplied import supplied
from tvp_models.inference.sweeps import shapes_of_a_draw
from tvp_models.priors.sites import Values

InputsOf = Callable[[np.ndarray, np.ndarray], PyTree]
"""The state equation's inputs in the model's units, from the numbers of some rows and all regressors of each."""


def note_on_idle(terms: Iterable[str]) -> str:
    """For regressors that have one value in all fitted rows."""
    names = listing(map(repr, terms))
    return names and (
        f"The fitted rows cannot show the effect of {names}, which never varied in them. That effect is held at zero, "
        "in forecasts too, unless it has a prior in the data's units."
    )


@dataclass(frozen=True)
class BoundModel:
    """What fitting, storing and backtesting need to know, however many series there are."""

    length: int = field(default=0, kw_only=True)  # the arrays are padded to this many rows

    first_scope: ClassVar[str] = ""  # of the first series' sites in a program

    @property
    def table(self) -> pd.DataFrame:
        """The columns that the model reads."""
        raise NotImplementedError

    @property
    def designs(self) -> Mapping[Hashable, Design]:
        """Of each series by name, all on the same rows."""
        raise NotImplementedError

    @property
    def index(self) -> pd.Index:
        """Of the fitted rows."""
        return next(iter(self.designs.values())).index

    @property
    def observed(self) -> pd.DataFrame:
        """What the model forecasts, with a column for each series."""
        return pd.DataFrame({name: design.observed for name, design in self.designs.items()}, self.index)

    @property
    def y(self) -> np.ndarray:
        """In every fitted row, with the axes (time,) or (series, time)."""
        return self.observed.to_numpy().T

    @property
    def notes(self) -> list[str]:
        """What the user should be told about how the rows were treated."""
        return list(dict.fromkeys(note for design in self.designs.values() for note in design.notes.values() if note))

    @property
    def coordinates(self) -> dict[str, list]:
        """The labels of the posterior's dimensions, but for chain, draw and time."""
        raise NotImplementedError

    @property
    def forecasts_need_paths(self) -> bool:
        return False

    @property
    def log_jacobian(self) -> float:
        """What turns the log density of all y from the model's units into the data's."""
        raise NotImplementedError

    @cached_property
    def arrays(self) -> PyTree:
        raise NotImplementedError

    def sampler(self, settings: Settings) -> Sampler:
        raise NotImplementedError

    def to_data_units(self, variables: Mapping[str, PyTree]) -> dict[str, PyTree]:
        """For NumPy or JAX arrays with any leading axes."""
        raise NotImplementedError

    def program(self, marginalize: bool, observed: bool) -> Values:
        """Draws of the Gibbs kernel or of a fit are posterior variables and no sites, so y follows from them alone."""
        if plate_sizes():
            raise ConfigError("model.program(data) has one table, so it takes no plate. Use a scope, or tvp.programs.")
        if not supplied(PATHS) or supplied([f"{self.first_scope}shocks"]):
            return self.generate(marginalize, observed)
        draw = supplied(self.dims)
        if absent := [name for name in self.dims if name not in draw]:
            raise ConfigError(f"The samples have paths but lack {listing(absent)}. Pass all of their variables.")
        for name, value in draw.items():
            numpyro.deterministic(name, value)
        self.replicate(draw)
        return draw | {"signal": self.signal_of(draw)}

    def generate(self, marginalize: bool, observed: bool) -> Values:
        """Sample the sites, and score or draw y. Returns the posterior variables, and with paths the `signal`."""
        raise NotImplementedError

    def signal_of(self, draw: Mapping[str, PyTree]) -> Array:
        """In every fitted row, from one draw in the data's units."""
        return draw["fitted"]

    def replicate(self, draw: Mapping[str, PyTree]) -> None:
        """Draw y as the signal of a posterior draw, in the data's units, plus fresh noise."""
        raise NotImplementedError

    @cached_property
    def shapes_of_a_draw(self) -> Quantities:
        """With any padding."""
        return shapes_of_a_draw(self.sampler(Settings()), self.arrays)[0]

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Of each posterior variable."""
        return {name: quantity.dims for name, quantity in self.shapes_of_a_draw.items()}

    def check_forecast(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> None:
        """Raise whatever a forecast with these arguments would, from a fit with this many draws in all."""
        raise NotImplementedError

    def resolved(self) -> Self:
        """With all computed that is cached, which must not happen while JAX traces a program."""
        self.dims  # noqa: B018
        return self

    def padded(self, rows: int) -> Self:
        """The posterior stays the same, and all bound models of this length share their compiled code."""
        return replace(self, length=rows) if rows > len(self.index) else self

    def labelled(self, variables: xr.Dataset) -> xr.Dataset:
        labels = self.coordinates | {"time": self.index.rename("time")}
        return variables.assign_coords({name: values for name, values in labels.items() if name in variables.dims})


@dataclass(frozen=True)
class BoundSeries(BoundModel):
    """Of one series."""

    design: Design
    ssm: StateSpaceModel
    scaling: Scaling

    derived: ClassVar[tuple[str, ...]] = ()  # posterior variables that no prediction reads

    def __post_init__(self) -> None:
        self.check(self.design.observed, self.design.all_x, self.design.index)

    @property
    def table(self) -> pd.DataFrame:
        return self.design.given

    @property
    def designs(self) -> Mapping[Hashable, Design]:
        return {self.design.target: self.design}

    @property
    def y(self) -> np.ndarray:
        return self.design.observed

    @property
    def forecasts_need_paths(self) -> bool:
        return self.design.lags_end_in_a_gap

    @property
    def log_jacobian(self) -> float:
        return -float(np.isfinite(self.design.y).sum() * np.log(self.scaling.y_scale))

    def sampler(self, settings: Settings) -> Sampler:
        return sampler_for(self.ssm, self.arrays, settings)

    def to_data_units(self, variables: Mapping[str, PyTree]) -> dict[str, PyTree]:
        return self.scaling.to_data_units(variables)

    def generate(self, marginalize: bool, observed: bool) -> Values:
        return program(self.ssm, self.arrays, marginalize, observed, self.scaling)

    def signal_of(self, draw: Mapping[str, PyTree]) -> Array:
        scaling = self.scaling
        return signal_of(self.ssm, scaling.to_model_units(draw), self.arrays, scaling.y_centre, scaling.y_scale)

    def replicate(self, draw: Mapping[str, PyTree]) -> None:
        scaling = self.scaling
        replicate(self.ssm, scaling.to_model_units(draw), self.arrays, scaling.y_centre, scaling.y_scale)

    def check_forecast(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> None:
        self.future(horizon, data, dates, draws)

    def future(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> Future:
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

    @property
    def component_names(self) -> list:
        """Of the parts that add up to the signal."""
        raise NotImplementedError

    def contributions(
        self, draws: Mapping[str, np.ndarray], origin: Origin, inputs: PyTree, x: np.ndarray
    ) -> np.ndarray:
        """Of those parts in a future row, which `origin` has reached: by draw and part, in the data's units."""
        raise NotImplementedError

    def size(self, x: np.ndarray) -> np.ndarray:
        """The trials or the exposure, from all regressors. Their column is the last."""
        size = self.ssm.family.size
        return x[..., -1] if isinstance(size, str) else np.full(x.shape[:-1], float(size))

    def check(self, y: np.ndarray, x: np.ndarray, index: pd.Index) -> None:
        seen = ~np.isnan(y)
        self.ssm.family.check(self.design.target, y[seen], self.size(x)[seen], index if seen.all() else index[seen])
