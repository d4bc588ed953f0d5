"""A VAR applied to one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd

from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import labels
from tvp_models.data.future import check_horizon
from tvp_models.data.scaling import Scaling
from tvp_models.data.timeline import with_dates, with_future
from tvp_models.errors import DataError
from tvp_models.inference.stacked_series import Stacks
from tvp_models.models.var.equation import IMPACT, Coupling
from tvp_models.models.var.gibbs import VarGibbs
from tvp_models.numerics.distributions import normal
from tvp_models.problems.base import BoundSeries
from tvp_models.problems.joint import BoundJoint


@dataclass(frozen=True)
class BoundEquation(BoundSeries):
    shocks: list[str]  # all series but the last
    impact_scaling: Scaling
    impact_scale: np.ndarray  # see `Coupling`

    @cached_property
    def arrays(self) -> Arrays:
        data, impact = self.scaling.arrays(self.design.y, self.design.x).padded(self.length), self.impact_scaling
        rows = len(data.y)
        return data._replace(
            x=np.hstack([data.x, np.zeros((rows, len(self.shocks)))]),
            coefficient_unit=np.r_[data.coefficient_unit, impact.x_scale / impact.y_scale],
            coefficient_offset=np.r_[data.coefficient_offset, impact.x_centre],
            coupling=Coupling(np.zeros(rows), np.zeros(rows), self.impact_scale),
        )

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        return {"term": self.design.terms, "shock": self.shocks}

    def to_data_units(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        return self._converted(variables, Scaling.to_data_units)

    def to_model_units(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        return self._converted(variables, Scaling.to_model_units)

    def _converted(self, variables: Mapping[str, Any], convert: Any) -> dict[str, Any]:
        def one(name: str, value: Any) -> Any:
            short = name.removeprefix(f"{IMPACT}_")
            return convert(self.scaling if short == name else self.impact_scaling, {short: value})[short]

        return {name: one(name, value) for name, value in variables.items()}


@dataclass(frozen=True)
class BoundVar(BoundJoint):
    lags: int

    first_scope = "equation_1/"

    @cached_property
    def arrays(self) -> Stacks:
        return self.stacked.stacked([own.arrays for own in self.series.values()])

    @property
    def centre(self) -> np.ndarray:
        return np.array([own.scaling.y_centre for own in self.series.values()])

    @property
    def scale(self) -> np.ndarray:
        return np.array([own.scaling.y_scale for own in self.series.values()])

    def gibbs(self) -> VarGibbs:
        return VarGibbs(self.stacked, len(self.first.design.terms))

    def generate(self, marginalize: bool, observed: bool) -> None:
        self.report(
            self.gibbs().program([own.arrays for own in self.series.values()], observed, self.centre, self.scale)
        )

    def replicate(self, draw: Mapping[str, Any]) -> None:
        x, shocks = np.nan_to_num(self.first.design.x).T, list[Any]()
        for number, beta in enumerate(draw["beta"]):
            impacts = zip(draw[f"{IMPACT}_beta"][number], shocks, strict=False)
            signal = (beta * x).sum(0) + sum(impact * shock for impact, shock in impacts)
            law = normal(signal, jnp.exp(draw["log_variance"][number] / 2))
            shocks.append(numpyro.sample(f"equation_{number + 1}/y", law.to_event()) - signal)

    def check_forecast(self, horizon: int | None, data: Any, dates: Any = None, draws: int = 1) -> None:
        self.future_dates(horizon, data, dates, draws)

    def future_dates(self, horizon: int | None, data: Any, dates: Any, draws: int) -> tuple[pd.Index, np.ndarray]:
        """All up to the last one wanted, and which are wanted. Of `data`, only the dates count."""
        design = self.first.design
        check_horizon(horizon, dates, draws * len(self.series) ** 2)
        if len(gaps := (recent := design.frame[-self.lags :]).index[recent.isna().any(axis=1)]):
            raise DataError(f"The forecast's lags need every series at {labels(gaps)}. Fit the rows before that date.")
        frame, dates = (with_future(design, horizon, data), None) if dates is None else with_dates(design, dates, data)
        index = frame.index[len(design.frame) :]
        check_horizon(len(index), None, draws * len(self.series) ** 2)  # `data` or `dates` may have set it
        return index, index.isin(index if dates is None else dates)
