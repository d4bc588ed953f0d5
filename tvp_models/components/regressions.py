"""The regressors of a structural model: those with constant coefficients, and those with drifting ones."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from tvp_models import checks
from tvp_models.components.autoregressive import MOST_LAGS, autoregression, define_stationary, innovation_sd
from tvp_models.components.base import Component, Dynamics, Kind, Pattern, starting
from tvp_models.components.drift import Drift
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.errors import ConfigError
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.base import Columns, DriftPrior, RegressionPrior
from tvp_models.priors.plain import Normal
from tvp_models.priors.sd_prior import RelativeSdPrior
from tvp_models.priors.sites import Sites, Values


@dataclass(frozen=True)
class StaticRegression(Component):
    """The right side of the model's formula."""

    prior: RegressionPrior

    usual_name, kind, coefficient_name = "regression", Kind.CONSTANT, "coefficient"

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        self.prior.check_regressors(terms)
        return super().bound(clock, terms)

    def pattern(self, clock: Clock) -> Pattern:
        return Pattern(np.ones((len(clock.index), self.size)))

    def regressor_of(self) -> list[int | None]:
        return list(range(self.size))

    def centres(self, data: Arrays) -> Array:
        return data.prior_scales.static_centre

    def coordinates(self) -> dict[str, list[Any]]:
        return {"term": list(self.entries)}

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        scales = data.prior_scales
        columns = Columns(
            self.entries, scales.gram, scales.static_sd, scales.mean, data.y_sd, data.y_unit, log_noise_sd
        )
        return self.prior.define_coefficients(sites, columns)

    def report(self, sites: Sites, values: Array) -> None:
        sites.report(self.coefficient_name, values, "term")


@dataclass(frozen=True)
class DynamicRegression(Component, public=True):
    """x_t β_t, where each coefficient is a random walk or an autoregression. The paths are `dynamic_coefficient`.

    Args:
        formula: a right side, such as "price + lag(income)". It gets no intercept.
        prior: on the sds of the coefficients' innovations, by default SdPrior(0.01 s/sd(x_j), 1) for each.
            `HierarchicalSdPrior()` pools them, and a shrinkage prior decides which coefficients move at all.
        initial: on each first coefficient. By default N(0, (s/sd(x_j))²), or the stationary law of an autoregression.
        lags: zero for random walks. Otherwise each is an AR(`lags`) with mean zero, as in `Autoregressive`.
    """

    formula: str
    prior: DriftPrior | None = None
    initial: Normal | None = None
    _: KW_ONLY
    lags: int = 0

    usual_name = "dynamic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.text, "formula")
        self._check(partial(checks.whole, least=0, most=MOST_LAGS), "lags")
        self._check_parts()

    @property
    def right_side(self) -> str:
        return self.formula.rpartition("~")[2]

    @property
    def placement(self) -> Kind:
        return Kind.TRANSITION if self.lags else Kind.WALK

    @property
    def size(self) -> int:
        return len(self.entries) * self._stride

    def bound(self, clock: Clock, terms: Sequence[str]) -> Self:
        if not terms:
            raise ConfigError(f"DynamicRegression({self.formula!r}) has no regressor. A LocalLevel drifts as 1 would.")
        return super().bound(clock, terms)

    def pattern(self, clock: Clock) -> Pattern:
        return Pattern(np.tile(np.eye(self._stride)[0], (len(clock.index), len(self.entries))))

    def regressor_of(self) -> list[int | None]:
        return [state // self._stride for state in range(self.size)]

    def centres(self, data: Arrays) -> Array:
        return jnp.kron(data.prior_scales.dynamic_centre, jnp.eye(self._stride)[0])

    def coordinates(self) -> dict[str, list[Any]]:
        return {f"{self.key}_term": list(self.entries), f"{self.key}_lag": list(range(1, self.lags + 1))}

    def drifts(self) -> list[Drift]:
        prior, states = self.prior or RelativeSdPrior(0.01, 1.0), tuple(range(0, self.size, self._stride))
        return [Drift(self.key, prior, self.entries, states, per_regressor=True)]

    def define(self, sites: Sites, data: Arrays) -> None:
        if self.lags:
            phi = define_stationary(sites, len(self.entries), self.lags)
            sites.report(f"{self.key}_phi", phi, f"{self.key}_term", f"{self.key}_lag")

    def dynamics(self, draw: Values, data: Arrays) -> Dynamics:
        def first(x_sd: Array) -> Dynamics:
            return starting(self.initial, data, self._stride, variance=data.y_variance / x_sd**2)

        each = jax.vmap(first)(jnp.asarray(data.prior_scales.dynamic_sd))
        if not self.lags:
            return Dynamics(each.mean.ravel(), each.variance.ravel())
        one = partial(autoregression, initial=self.initial)
        mean, variance, *matrices = jax.vmap(one)(draw[f"{self.key}_phi"], innovation_sd(self.drifts()[0], draw), each)
        return Dynamics(mean.ravel(), variance.ravel(), *(block_diag(*stack) for stack in matrices))  # type: ignore[misc]

    def report(self, sites: Sites, values: Array) -> None:
        sites.report(f"{self.key}_coefficient", values[:, :: self._stride].T, f"{self.key}_term", "time")

    @property
    def _stride(self) -> int:
        return max(self.lags, 1)
