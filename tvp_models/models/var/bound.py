"""A VAR applied to one table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array

from tvp_models.binding.base import BoundSeries
from tvp_models.binding.joint import BoundJoint
from tvp_models.data.arrays import Arrays
from tvp_models.data.calendar import label, labels
from tvp_models.data.future import check_horizon
from tvp_models.data.scaling import Scaling
from tvp_models.data.timeline import with_dates, with_future
from tvp_models.errors import DataError
from tvp_models.inference.group import Sampler
from tvp_models.inference.settings import Settings
from tvp_models.inference.stacked_series import Stacks
from tvp_models.models.var.equation import IMPACT, Coupling
from tvp_models.models.var.gaps import IMPUTED, Gaps
from tvp_models.models.var.gibbs import VarGibbs
from tvp_models.models.var.imputation import GapData, ImputingGibbs
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.types import AnyArray
from tvp_models.priors.sites import Quantity, Values

Variables = Mapping[str, np.ndarray]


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
    def coordinates(self) -> dict[str, list[str]]:
        return {"term": self.design.terms, "shock": self.shocks}

    def to_data_units(self, variables: Variables) -> dict[str, np.ndarray]:
        return self._converted(variables, Scaling.to_data_units)

    def to_model_units(self, variables: Variables) -> dict[str, np.ndarray]:
        return self._converted(variables, Scaling.to_model_units)

    def _converted(
        self, variables: Variables, convert: Callable[[Scaling, Variables], Variables]
    ) -> dict[str, np.ndarray]:
        """The impacts are coefficients too, under a scaling of their own."""
        converted = {}
        for name, value in variables.items():
            bare = name.removeprefix(f"{IMPACT}_")
            scaling = self.scaling if bare == name else self.impact_scaling
            converted[name] = convert(scaling, {bare: value})[bare]
        return converted


@dataclass(frozen=True)
class BoundVar(BoundJoint):
    series: Mapping[str, BoundEquation]
    lags: int
    gaps: Gaps | None = None  # the designs hold guesses there

    first_scope = "equation_1/"

    @cached_property
    def arrays(self) -> Stacks | GapData:
        equations = self.stacked.stacked([equation.arrays for equation in self.series.values()])
        return equations if self.gaps is None else GapData(equations, self.gaps)

    @property
    def observed(self) -> pd.DataFrame:
        return super().observed.where(self.given.reindex(self.index).notna())

    @property
    def coordinates(self) -> dict[str, list[str]]:
        if self.gaps is None:
            return super().coordinates
        names, dates = list(self.series), self.first.design.frame.index[self.lags + self.gaps.row]
        gaps = [f"{names[number]} {label(date)}" for number, date in zip(self.gaps.series, dates, strict=True)]
        return super().coordinates | {"gap": gaps}

    @property
    def centre(self) -> np.ndarray:
        return np.array([equation.scaling.y_centre for equation in self.series.values()])

    @property
    def scale(self) -> np.ndarray:
        return np.array([equation.scaling.y_scale for equation in self.series.values()])

    def gibbs(self) -> VarGibbs:
        return VarGibbs(self.stacked, len(self.first.design.terms))

    def sampler(self, settings: Settings) -> Sampler:
        sampler = super().sampler(settings)
        return sampler if self.gaps is None else ImputingGibbs(self.gibbs())

    def regressors(self, draws: Mapping[str, AnyArray]) -> AnyArray:
        """In the data's units, with each draw's values where a lag falls on a gap."""
        x = self.first.design.x
        return x if self.gaps is None else self.gaps.regressors(x, draws[IMPUTED])

    def generate(self, marginalize: bool, observed: bool) -> Values:
        equations, imputed = [equation.arrays for equation in self.series.values()], {}
        if (gaps := self.gaps) is not None:
            # The equations score a value that has no prior, so its law only serves to start from.
            law = normal(gaps.has_prior * gaps.mean, np.where(gaps.has_prior, gaps.sd, 1)).mask(gaps.has_prior)
            shifts = numpyro.sample("gap_shifts", law.to_event())
            equations = [gaps.completed(data, number, shifts) for number, data in enumerate(equations)]
            imputed = {IMPUTED: Quantity(gaps.values(shifts), ("gap",))}
        return self.report(self.gibbs().program(equations, observed, self.centre, self.scale) | imputed)

    def signal_of(self, draw: Mapping[str, Array]) -> Array:
        return (draw["beta"] * jnp.nan_to_num(self.regressors(draw)).T[None]).sum(1)

    def replicate(self, draw: Mapping[str, Array]) -> None:
        x = jnp.nan_to_num(self.regressors(draw)).T
        shocks: list[Array] = []
        for number, beta in enumerate(draw["beta"]):
            impacts = zip(draw[f"{IMPACT}_beta"][number], shocks, strict=False)
            signal = (beta * x).sum(0) + sum(impact * shock for impact, shock in impacts)
            law = normal(signal, jnp.exp(draw["log_variance"][number] / 2))
            shocks.append(numpyro.sample(f"equation_{number + 1}/y", law.to_event()) - signal)

    def check_forecast(self, horizon: int | None, data: object, dates: object = None, draws: int = 1) -> None:
        self.future_dates(horizon, data, dates, draws)

    def future_dates(self, horizon: int | None, data: object, dates: object, draws: int) -> tuple[pd.Index, np.ndarray]:
        """All up to the last one wanted, and which are wanted. Of `data`, only the dates count."""
        design = self.first.design
        values_per_period = draws * len(self.series) ** 2
        check_horizon(horizon, dates, values_per_period)
        recent = design.frame[-self.lags :]
        if len(gaps := recent.index[recent.isna().any(axis=1)]):
            raise DataError(f"The forecast's lags need every series at {labels(gaps)}. Fit the rows before that date.")
        if dates is None:
            frame = with_future(design, horizon, data)
            wanted = frame.index
        else:
            frame, wanted = with_dates(design, dates, data)
        index = frame.index[len(design.frame) :]
        check_horizon(len(index), None, values_per_period)  # `data` or `dates` may have set it
        return index, index.isin(wanted)
