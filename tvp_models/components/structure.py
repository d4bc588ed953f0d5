"""The components of a structural model, joined into one state equation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from tvp_models.components.base import Component, Dynamics, Kind
from tvp_models.components.drift import Drift
from tvp_models.components.layout import Inputs, Layout
from tvp_models.components.pivots import spillover_into
from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.numerics.kalman import Paths, Spillover, States, Step
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.static_regression import CoefficientPrior, Regression
from tvp_models.priors.half_normal import LongTailed
from tvp_models.priors.sd_prior import SdPrior
from tvp_models.priors.sites import Sites, Values, within

_RESTART = 1e3  # the variance of a state's jump, over that of its first value


@dataclass(frozen=True)
class Structure:
    """`noise_share` is the errors' variance over y's, by which a slab is scaled if the errors have no one variance."""

    components: tuple[Component, ...]
    noise_share: float | None = None
    most_flips: int | None = None
    keep_states: bool = False

    suits_block_moves, has_separate_terms = True, False

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.components)

    @property
    def changes_in_time(self) -> bool:
        return any(drift.prior.changes_in_time for drift in self.layout.drifts)

    @property
    def has_only_scales(self) -> bool:
        if self.layout.constant or any(type(component).define is not Component.define for component in self.components):
            return False
        return all(isinstance(drift.prior, SdPrior | LongTailed) for drift in self.layout.drifts)

    @property
    def has_predictive_mean(self) -> bool:
        return all(drift.prior.has_predictive_mean for drift in self.layout.drifts)

    def cycles(self, clock: Clock) -> list[int]:
        """The rows in a cycle of each season."""
        return [round(rows) for part in self.components if (rows := part.rows_in_a_cycle(clock))]

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> tuple[States, Regression | None]:
        if drifts := self.layout.drifts:
            sites.report("sigma_state", jnp.concatenate([drift.define(sites, data) for drift in drifts]), "innovation")
        for component in self.components:
            component.define(sites.scope(component.key), data)
        if self.noise_share is None:
            log_noise_sd = log_variance[0] / 2
        else:
            log_noise_sd = jnp.log(self.noise_share * data.prior_scales.noise_variance) / 2
        priors = [
            component.define_coefficients(sites.scope(component.key).for_coefficients(), data, log_noise_sd)
            for component in self.layout.constant
        ]
        states = self.states(sites.draw(), data)
        if not priors:
            return states, None
        means, log_scales, factors = zip(*priors, strict=True)
        prior = CoefficientPrior(jnp.concatenate(means), jnp.concatenate(log_scales), block_diag(*factors))
        return states, Regression(data.x.regressors, prior)

    def states(self, draw: Values, data: Arrays) -> States:
        law = self._law(draw, data)
        return States(self._step(draw, data.x, law, data), law.mean, law.variance)

    def signal(self, x: Inputs[Array], log_variance: Array, latent: Latent) -> Array:
        total = (x.design * latent.paths.states).sum(1)
        return total if latent.coefficients is None else total + x.regressors @ latent.coefficients.value

    def fitted(self, draw: Values, data: Arrays, log_variance: Array) -> Array:
        return draw["fitted"]

    def report_paths(self, sites: Sites, data: Arrays, latent: Latent) -> None:
        coefficients = None if latent.coefficients is None else latent.coefficients.value
        self.report(sites, data, latent.paths.states, coefficients)

    def report(self, sites: Sites, data: Arrays, states: Array, coefficients: Array | None) -> None:
        """For the regressors as given: the level, or else the intercept, gives back what their centres add."""
        x, contributions, at_centres = data.x, {}, {}
        for component in self.components:
            place = self.layout.places[component]
            if component.placement is Kind.CONSTANT:
                assert coefficients is not None
                values = coefficients[place]
                as_given = coefficients - self._in_intercept(coefficients, data)
                component.report(sites, as_given[place])
                contributions[component] = x.regressors[:, place] @ values
            else:
                values = states[:, place]
                component.report(sites, values)
                contributions[component] = (x.design[:, place] * values).sum(1)
            if (centres := component.centres(data)) is not None:
                at_centres[component] = values @ centres
        fitted = jnp.stack(list(contributions.values())).sum(0)
        for level in (component for component in self.components if component.has_level):
            for component, shift in at_centres.items():
                contributions[component] += shift
                contributions[level] -= shift
        sites.report("contribution", jnp.stack(list(contributions.values())), "component", "time")
        sites.report("fitted", fitted, "time")
        sites.report("final_state", states[-1], "state")
        if self.keep_states:
            sites.report("states", states.T, "state", "time")

    def linear_form(self, states: States, paths: Paths) -> None:
        return None

    def update(self, rng: RandomNumbers, values: Values, data: Arrays, paths: Paths) -> Values:
        sites = Sites.at(values)
        self.define(sites, data, jnp.zeros(1))
        draw = self._with_scales(sites.draw())
        for component in self.layout.moving:
            for drift in component.drifts():
                values = drift.update(rng, values, data, paths.shocks[:, self.layout.innovations(component, drift)])
            path = paths.states[:, self.layout.places[component]]
            values = within(component.key, values, partial(component.update, rng, draw=draw, data=data, path=path))
        return values

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        states = self.states(draw, data)
        steps = self._with_offset(states.steps, draw, data.x, data)
        if "fitted_offset" in draw:  # what other series' states add in the fitted rows
            steps = steps._replace(offset=steps.offset + draw["fitted_offset"])  # type: ignore[operator]
        return states._replace(steps=steps), draw["final_state"]

    def advance(self, rng: RandomNumbers, latest: Values, x: Inputs[Array], data: Arrays) -> tuple[Values, Step]:
        for drift, scales in self.scales(latest):
            # Rows that share a date share the scale too.
            moved = drift.advance(rng, latest, scales, data)
            latest = jax.tree.map(lambda new, old: new if new is old else jnp.where(x.moves, new, old), moved, latest)
        step = self._step(latest, x, self._law(latest, data), data)
        return latest, self._with_offset(step, latest, x, data)

    def coefficients(self, draw: Values, data: Arrays) -> Array | None:
        """Those of the centred regressors, from the reported ones."""
        if not self.layout.constant:
            return None
        reported = jnp.concatenate([draw[component.coefficient_name] for component in self.layout.constant])
        return reported + self._in_intercept(reported, data)

    def _in_intercept(self, coefficients: Array, data: Arrays) -> Array:
        """What the regressors' centres add to the intercept, in its place among the coefficients, if there is one."""
        shift = jnp.zeros_like(coefficients)
        for component in self.layout.constant:
            if "Intercept" in component.entries and (centres := component.centres(data)) is not None:
                place = self.layout.places[component]
                intercept = place.start + component.entries.index("Intercept")
                shift = shift.at[intercept].set(coefficients[place] @ centres)
        return shift

    def _with_offset(self, step: Step, draw: Values, x: Inputs[Array], data: Arrays) -> Step:
        coefficients = self.coefficients(draw, data)
        return step if coefficients is None else step._replace(offset=x.regressors @ coefficients)

    def scales(self, draw: Values) -> Iterator[tuple[Drift, Array]]:
        ends = np.cumsum([len(drift.labels) for drift in self.layout.drifts])
        for drift, end in zip(self.layout.drifts, ends, strict=True):
            yield drift, draw["sigma_state"][end - len(drift.labels) : end]

    def _with_scales(self, draw: Values) -> Values:
        return draw | {drift.scales: scales for drift, scales in self.scales(draw)}

    def _law(self, draw: Values, data: Arrays) -> Dynamics:
        parts = [component.dynamics(self._with_scales(draw), data) for component in self.layout.moving]
        mean = jnp.concatenate([part.mean for part in parts])
        variance = jnp.concatenate([part.variance for part in parts])
        leading = [(part.transition, part.start) for part in parts if part.transition is not None]
        if not leading:
            return Dynamics(mean, variance)
        starts = [jnp.eye(len(transition)) if start is None else start for transition, start in leading]
        return Dynamics(mean, variance, block_diag(*(transition for transition, _ in leading)), block_diag(*starts))

    def _step(self, draw: Values, x: Inputs[Array], law: Dynamics, data: Arrays) -> Step:
        """Of all rows, or of one."""
        variance = jnp.where(x.moves[..., None], self._innovation_sds(draw, jnp.shape(x.moves)) ** 2, 0)
        if x.restarts is not None:
            jumps = _RESTART * x.restarts * jnp.broadcast_to(law.variance, x.restarts.shape)
            variance += jumps[..., : variance.shape[-1]]
        transition = None
        if law.transition is not None:
            assert law.start is not None
            still = jnp.where(x.first[..., None, None], law.start, jnp.eye(len(law.start)))
            transition = jnp.where(x.moves[..., None, None], law.transition, still)
        return Step(x.design, variance, transition, x.loading, spillover=self._spillover(draw, x.design.shape, data))

    def _innovation_sds(self, draw: Values, rows: tuple[int, ...]) -> Array:
        sds = [draw[drift.path].T if drift.prior.changes_in_time else scales for drift, scales in self.scales(draw)]
        sds.append(jnp.zeros(1))  # last, for the innovations that have no scale
        by_row = [jnp.broadcast_to(sd, (*rows, sd.shape[-1])) for sd in sds]
        return jnp.concatenate(by_row, axis=-1)[..., self.layout.scale_of]

    def _spillover(self, draw: Values, shape: tuple[int, ...], data: Arrays) -> Spillover | None:
        moving = self.layout.moving
        given = {part: weights for part in moving if (weights := part.spillover(draw, data)) is not None}
        if not given:
            return None
        receiver = next(self.layout.places[part].start + part.receiver for part in moving if part.receiver is not None)
        weights = jnp.concatenate([given.get(part, jnp.zeros(part.size)) for part in moving])
        return spillover_into(receiver, weights, shape)
