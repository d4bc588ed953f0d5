"""Random walks that several series share, and each series' loadings on them."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models import checks
from tvp_models.components.base import Component, Kind, Pattern
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.description import Description
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.sites import Sites


@dataclass(frozen=True)
class SharedLevel(Description, public=True):
    """Random walks that the series of a `MultivariateStructural` have in common.

    Series i gets B_i · α_t, where α holds the factors and B_i the series' loadings on them.

        α_t = α_{t-1} + N(0, I),    α_1 = 0
        B_i ~ N(0, Ω c²_i)
        Ω ~ InverseWishart(factors, loading_scale² · I)

    c_i is the size of the changes of series i. Under `prior_scale="level"` it is the series' sd, over the root of the
    number of periods that it spans. Rotating the factors changes no fit, so they are reported with B lower triangular
    and its diagonal positive: the first series define the factors. The posterior has α as `shared_level` and B as
    `loading`.

    Args:
        factors: how many random walks there are, at most one for each series.
        loading_scale: how much of a series' movement you expect a factor to explain, as a share of c_i.

    Raises:
        ConfigError: if a number is not positive.

    References:
        The prior on the loadings is this library's own. The component is that of:

        - Scott, the R package bsts: `AddSharedLocalLevel`.
    """

    factors: int = 1
    _: KW_ONLY
    loading_scale: float = 0.3

    def __post_init__(self) -> None:
        self._check(checks.whole, "factors")
        self._check(checks.positive, "loading_scale")


@dataclass(frozen=True)
class Loadings(Component):
    """To one series, the factors times a root of Ω are regressors. They are zero until the sweep fills them in."""

    shared: SharedLevel

    usual_name, kind, coefficient_name = "shared", Kind.CONSTANT, "loading"

    @property
    def size(self) -> int:
        return self.shared.factors

    def pattern(self, clock: Clock) -> Pattern:
        return Pattern(np.zeros((len(clock.index), self.size)))

    def coordinates(self) -> dict[str, list[Hashable]]:
        return {"factor": list(range(1, self.size + 1))}

    def prior_sd(self, data: Arrays) -> Array:
        scales = data.prior_scales
        return data.y_sd / jnp.sqrt(scales.span) if self.share_of_changes is None else scales.changes.with_trend

    def define_coefficients(self, sites: Sites, data: Arrays, log_noise_sd: Array) -> CoefficientPrior:
        zeros = jnp.zeros(self.size)
        return CoefficientPrior(zeros, zeros + jnp.log(self.prior_sd(data)), jnp.eye(self.size))

    def report(self, sites: Sites, values: Array) -> None:
        sites.report(self.coefficient_name, values, "factor")
