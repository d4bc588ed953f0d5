"""A prior, placed on some of a component's innovations."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.description import one_of
from tvp_models.errors import ConfigError
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.priors.base import DriftPrior, Slots
from tvp_models.priors.sites import Sites, Values, within


@dataclass(frozen=True)
class Drift:
    """The prior's variables are reported with `key` before their names.

    Attributes:
        labels: of its scales, in `sigma_state`.
        states: the component's entries that they move: one each, or all by the only one.
        accumulations: how often an innovation is summed up on its way into y: twice for a slope.
        regressors: if it moves coefficients, their places among the dynamic regressors. The prior applies to the
            coefficients of standardised ones.
        unit: which of the `Changes` a prior that is relative to them follows.
    """

    key: str
    prior: DriftPrior
    labels: tuple[str, ...]
    states: tuple[int, ...]
    accumulations: int = 1
    regressors: tuple[int, ...] = ()
    unit: Literal["unseasonal", "with_trend", "bend"] = "unseasonal"

    @property
    def dimension(self) -> str:
        return f"{self.key}_innovation"

    @property
    def path(self) -> str:
        """The variable with the sd of each row's innovations, if the prior changes in time."""
        return f"{self.key}_drift_sd"

    @property
    def scales(self) -> str:
        """Its part of `sigma_state`, in the draw that a component is given."""
        return f"{self.key}/scales"

    def define(self, sites: Sites, data: Arrays) -> Array:
        """Returns the scales."""
        x_sd = self._x_sd(data)
        if self.regressors:  # the coefficient of one that never varied stays at zero
            x_sd = jnp.where(data.prior_scales.dynamic_idle[np.array(self.regressors)], jnp.inf, x_sd)
        with renamed(sites.scope(self.key), self.key, self.dimension) as view:
            log_variance = self.prior.for_terms(self.labels).define(view, self._slots(data))
            scales = view.reports.pop("theta_sr").value / x_sd
            if self.prior.changes_in_time:
                sd = jnp.exp(log_variance / 2) / x_sd
                view.report("drift_sd", jnp.pad(sd, ((1, 0), (0, 0))).T, "term", "time")
        return scales

    def update(self, rng: RandomNumbers, values: Values, data: Arrays, shocks: Array) -> Values:
        if not self.prior.changes_in_time:
            return values
        return within(self.key, values, lambda scoped: self.prior.update(rng, scoped, self._slots(data), shocks[1:]))

    def advance(self, rng: RandomNumbers, latest: Values, scales: Array, data: Arrays) -> Values:
        if not self.prior.changes_in_time:
            return latest
        prefix = f"{self.key}_"
        variables = {name.removeprefix(prefix): value for name, value in latest.items() if name.startswith(prefix)}
        moved = self.prior.advance(rng, variables | {"theta_sr": scales}, self._slots(data))
        if self.regressors:
            moved |= {"drift_sd": jnp.where(scales > 0, moved["drift_sd"], 0)}
        return latest | {prefix + name: moved[name] for name in variables}

    def _x_sd(self, data: Arrays) -> Array:
        if not self.regressors:
            return jnp.ones(len(self.labels))
        return data.prior_scales.dynamic_sd[np.array(self.regressors)]

    def _slots(self, data: Arrays) -> Slots:
        rows, zeros = data.rows, jnp.zeros(len(self.labels))
        start = zeros + jnp.log(data.y_variance / len(self.states)) - self.accumulations * jnp.log(rows)
        unit = data.y_unit * self._x_sd(data)
        change = getattr(data.prior_scales.changes, self.unit)
        return Slots(rows, len(data.y) - 1, start, unit, zeros, zeros > 0, data.y_sd, data.padding, change)


def define_sd(sites: Sites, prior: DriftPrior, data: Arrays, change: Array) -> Array:
    """One sd that is no innovation's. `change` is what a prior relative to y's changes takes as its unit."""
    view = sites.with_fresh_reports()
    prior.define(view, Slots.of_one_sd(1, 2 * jnp.log(change), data.y_unit, data.y_sd, change))
    return view.draw()["theta_sr"][0]


def static_prior(name: str, value: object) -> DriftPrior:
    if (prior := one_of(DriftPrior)(name, value)).changes_in_time:
        raise ConfigError(f"{name} is a prior on one constant sd, so it cannot be {value!r}.")
    return prior


@contextmanager
def renamed(sites: Sites, key: str, dimension: str) -> Iterator[Sites]:
    """A view whose reports get `key` before their names, and `dimension` in place of `term`."""
    view = sites.with_fresh_reports()
    yield view
    for name, quantity in view.reports.items():
        dims = [dimension if dim == "term" else dim for dim in quantity.dims]
        sites.report(f"{key}_{name}", quantity.value, *dims)
