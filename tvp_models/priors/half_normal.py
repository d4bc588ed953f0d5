"""A prior that follows the size of y's changes, which a trend does not inflate as it does y's sd."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from tvp_models import checks
from tvp_models.numerics.distributions import log, normal
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.priors.base import Columns, DriftPrior, RegressionPrior, Slots, report_scale
from tvp_models.priors.sites import Move, Sites

_LEAST = 1e-30


@dataclass(frozen=True)
class RelativeHalfNormal(DriftPrior, RegressionPrior, public=True):
    """A half-normal prior on an sd, whose scale follows the size of y's changes.

    The sd of a trending series says little about the size of its steps, so this prior takes its unit c from the
    changes. Most of its mass is near zero, so a component that is not needed shrinks away.

        σ ~ HalfNormal(scale · c)

    c is the sd of y's changes from row to row. If the model has a season, the changes are taken less those of a cycle
    before, where that makes c smaller. Outside a structural model, c is the sd of y.

    As a `regression_prior` on k terms it shrinks all coefficients by one learned amount τ, the `coefficient_scale`.

        β_j ~ N(0, τ² r²_j / k),    τ ~ HalfNormal(scale)

    r_j is the size of y's changes over the size of the changes of regressor j.

    Args:
        scale: the scale of the half-normal, in those units.

    Raises:
        ConfigError: if `scale` is not positive.

    References:
        The unit c is this library's own. A half-normal prior on the sd of a state's steps is the ridge prior of:

        - Knaus, Bitto-Nemling, Cadonna and Frühwirth-Schnatter (2021), Shrinkage in the time-varying parameter model
          framework using the R package shrinkTVP, *Journal of Statistical Software*.
    """

    scale: float = 1.0

    def __post_init__(self) -> None:
        self._check(checks.positive, "scale")

    def define(self, sites: Sites, slots: Slots) -> Array:
        change = slots.y_sd if slots.y_change is None else slots.y_change
        return report_scale(sites, 2 * (jnp.log(change) + self._log_size(sites, slots.unit.shape)))

    def define_coefficients(self, sites: Sites, columns: Columns) -> CoefficientPrior:
        ratios = columns.y_sd / columns.x_sd if columns.change_ratios is None else columns.change_ratios
        log_size = self._log_size(sites, ())
        sites.report("coefficient_scale", jnp.exp(log_size))
        return CoefficientPrior(0 * ratios, log_size + jnp.log(ratios / len(ratios) ** 0.5), jnp.eye(len(ratios)))

    def _log_size(self, sites: Sites, shape: tuple[int, ...]) -> Array:
        """The site is σ's normal score, so that a posterior which the data hardly touch is easy to propose from."""
        score = sites.sample("normal_score", normal(shape=shape), -0.5, Move.COLLAPSED)
        half_normal = -ndtri(ndtr(-score) / 2)
        return log(self.scale) + jnp.log(_LEAST + self._stretched(half_normal))

    def _stretched(self, half_normal: Array) -> Array:
        return half_normal


@dataclass(frozen=True)
class LongTailed(RelativeHalfNormal):
    """The default prior on an sd under `prior_scale="changes"`.

        σ = scale · c · sinh |z|,    z ~ N(0, 1)

    Up to its scale it is nearly the half-normal. Beyond, it falls off as a lognormal does, so the data overrule it
    where c is a poor guide: in a short series, or where the components miss much of what y does.

    Args:
        follows_level: whether the sd of y takes the place of c.
    """

    follows_level: bool = False

    def define(self, sites: Sites, slots: Slots) -> Array:
        return super().define(sites, slots._replace(y_change=None) if self.follows_level else slots)

    def _stretched(self, half_normal: Array) -> Array:
        return jnp.sinh(half_normal)
