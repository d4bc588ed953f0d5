"""Regression coefficients that follow random walks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.components.pivots import LOG_THETA, define_pivots, spillover_into, swap_drifts
from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.autoregression import accumulate
from tvp_models.numerics.kalman import Paths, States, Step
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.priors.base import DriftPrior, MeanPrior, Slots
from tvp_models.priors.plain import WideNormal
from tvp_models.priors.sites import Sites, Values, within

_INTERCEPT_SD = 10.0  # in sds of y, which is flat for all purposes


@dataclass(frozen=True)
class DriftingCoefficients:
    """β_t = β_{t-1} + N(0, ω_t), starting from the mean coefficients `lead_in` steps before the first row.

    A term that the data mark as `idle` does not drift, and a prior without units holds it at zero.

    Attributes:
        start_shifts: of the logs of the drift and of the means' variances, where chains start.
        is_centred: whether the first term is an intercept beside centred data. Zero is then its estimate, so no
            prior shrinks it there.
        learns_pivots: whether each slope turns about a learned value of its regressor, and not about zero.
    """

    prior: DriftPrior
    mean_prior: MeanPrior
    lead_in: int
    _: KW_ONLY
    start_shifts: tuple[float, float] = (0.0, 0.0)
    is_centred: bool = False
    learns_pivots: bool = False

    most_flips, has_only_scales, suits_block_moves = None, False, False

    @property
    def changes_in_time(self) -> bool:
        return self.prior.changes_in_time

    @property
    def has_predictive_mean(self) -> bool:
        return self.prior.has_predictive_mean

    @property
    def has_separate_terms(self) -> bool:
        return not (self.prior.changes_in_time or self.learns_pivots)

    def for_terms(self, terms: Sequence[str]) -> Self:
        return replace(self, prior=self.prior.for_terms(terms), mean_prior=self.mean_prior.for_terms(terms))

    def with_wide_means(self) -> Self:
        return replace(self, mean_prior=WideNormal(_INTERCEPT_SD))

    def design(self, x: Array, log_variance: Array) -> Array:
        return x

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> tuple[States, None]:
        slots = self._slots(data)
        # A mean coefficient starts large enough to explain the level of y, not only its variation.
        level = jnp.log(data.rows * (1 + jnp.nan_to_num(jnp.nanmean(data.linked_y)) ** 2 / data.y_variance))
        level += self.start_shifts[1] - self.start_shifts[0]
        mean_slots = slots._replace(typical_log_variance=slots.typical_log_variance + level)
        log_drift, mean, mean_variance = self.define_priors(sites, slots, mean_slots)
        if data.idle is not None:
            log_drift = jnp.where(data.idle, -jnp.inf, log_drift)
            sites.report("theta_sr", jnp.where(data.idle, 0, sites.draw()["theta_sr"]), "term")
        if self.prior.changes_in_time:
            log_drift = jnp.pad(log_drift, ((len(data.y) - slots.steps, 0), (0, 0)), constant_values=-jnp.inf)
            sites.report("drift_sd", jnp.exp(log_drift / 2).T, "term", "time")
        if self.learns_pivots:
            self._define_pivots(sites, data.x.shape[1] - 1)
        steps = self._step(sites.draw(), data.x, log_variance, self._by_row(jnp.exp(log_drift), data))
        return States(steps, mean, self._with_exceptions(sites, data, mean_variance)), None

    def define_priors(self, sites: Sites, slots: Slots, mean_slots: Slots) -> tuple[Array, Array, Array]:
        log_drift = self.prior.define(sites.scope("drift"), slots)
        return log_drift, *self.mean_prior.define_mean(sites.scope("mean"), mean_slots)

    def signal(self, x: Array, log_variance: Array, latent: Latent) -> Array:
        return (self.design(x, log_variance) * latent.paths.states).sum(1)

    def fitted(self, draw: Values, data: Arrays, log_variance: Array) -> Array:
        return (self.design(data.x, log_variance) * draw["beta"].T).sum(1)

    def report_paths(self, sites: Sites, data: Arrays, latent: Latent) -> None:
        sites.report("beta_mean", latent.paths.initial, "term")
        sites.report("beta", latent.paths.states.T, "term", "time")

    def linear_form(self, states: States, paths: Paths) -> tuple[Array, Array] | None:
        if self.prior.changes_in_time:
            return None
        design = states.steps.design
        walks = accumulate(jnp.ones(()), jnp.sqrt(self._steps(len(paths.shocks))) * paths.shocks)
        basis = jnp.concatenate([design * walks, design * paths.initial_shock[None, :]], axis=1)
        scales = jnp.sqrt(jnp.concatenate([states.steps.variance[1], states.initial_variance]))
        if (spillover := states.steps.spillover) is None:
            return basis, scales
        spilled_scales = spillover.weights[0] * scales[: design.shape[1]]
        return jnp.hstack([basis, design[:, :1] * walks]), jnp.concatenate([scales, spilled_scales])

    def update(self, rng: RandomNumbers, values: Values, data: Arrays, paths: Paths) -> Values:
        slots = self._slots(data)
        shocks = paths.shocks[-slots.steps :]
        return within("drift", values, lambda scoped: self.prior.update(rng, scoped, slots, shocks))

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        sd = draw["drift_sd"].T if self.prior.changes_in_time else draw["theta_sr"]
        mean = draw["beta_mean"]
        steps = self._step(draw, data.x, log_variance, self._by_row(sd**2, data))
        return States(steps, mean, jnp.zeros_like(mean)), draw["beta"][:, -1]

    def advance(self, rng: RandomNumbers, latest: Values, x: Array, data: Arrays) -> tuple[Values, Step]:
        latest = self.prior.advance(rng, latest, self._slots(data))
        if data.idle is not None:
            latest = latest | {"drift_sd": jnp.where(latest["theta_sr"] > 0, latest["drift_sd"], 0)}
        return latest, self._step(latest, x, latest["log_variance"], latest["drift_sd"] ** 2)

    def _define_pivots(self, sites: Sites, count: int) -> None:
        sites.report("pivot", define_pivots(sites, count), "regressor")
        if LOG_THETA in sites.declared and not self.prior.changes_in_time:
            sites.swaps.append(swap_drifts)

    def _with_exceptions(self, sites: Sites, data: Arrays, mean_variance: Array) -> Array:
        """The sites behind the variances that are replaced stay, and follow their prior."""
        if data.idle is not None and not self.mean_prior.has_units:
            mean_variance = jnp.where(data.idle, 0, mean_variance)
        if self.is_centred and self.mean_prior.shrinks:
            mean_variance = jnp.where(np.arange(len(mean_variance)) == 0, _INTERCEPT_SD**2, mean_variance)
        if "tau2" in sites.reports:
            sites.report("tau2", mean_variance, "term")
        return mean_variance

    def _step(self, draw: Values, x: Array, log_variance: Array, variance: Array) -> Step:
        """Of one row, or of all."""
        design = self.design(x, log_variance)
        if not self.learns_pivots:
            return Step(design, variance)
        weights = jnp.pad(-draw["pivot"], (1, design.shape[-1] - x.shape[-1]))
        return Step(design, variance, spillover=spillover_into(0, weights, design.shape))

    def _by_row(self, variance: Array, data: Arrays) -> Array:
        is_padding = (jnp.arange(len(data.y)) >= data.rows)[:, None]
        return jnp.where(is_padding, 0, self._steps(len(data.y)) * jnp.atleast_2d(variance))

    def _steps(self, rows: int) -> Array:
        return jnp.where(jnp.arange(rows) == 0, self.lead_in, 1.0)[:, None]

    def _slots(self, data: Arrays) -> Slots:
        rows = len(data.y)
        design = self.design(data.x, jnp.full(rows, jnp.log(data.y_variance / 2)))
        if data.idle is not None:  # whatever value it stayed at
            design = jnp.where(data.idle, 0, design)
        size = (design**2).sum(0) / data.rows
        typical = jnp.log(data.y_variance / (data.rows * len(size) * jnp.where(size > 0, size, 1)))
        unit = jnp.broadcast_to(data.coefficient_unit, size.shape)
        offset = jnp.broadcast_to(data.coefficient_offset, size.shape)
        # Rows whose y is missing may have unknown regressors, which are zero here.
        is_unknown = jnp.isnan(data.y)[:, None] & (data.x == 0).all(1)[:, None]
        constant = ((design == 1) | is_unknown).all(0)
        # A chain falls from a large drift more easily than it climbs from the plateau, and a level drifts most often.
        typical = typical + constant * jnp.log(len(size)) + self.start_shifts[0]
        steps = rows if self.lead_in else rows - 1
        return Slots(data.rows, steps, typical, unit, offset, constant, data.y_sd, data.padding)
