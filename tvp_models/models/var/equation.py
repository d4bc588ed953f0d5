"""The coefficients of one equation of a VAR: those of the lags, and the impacts of the earlier equations' shocks."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tvp_models.components.coefficients import DriftingCoefficients
from tvp_models.components.drift import renamed
from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.kalman import Paths, States, Step
from tvp_models.numerics.metropolis import Tree
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.types import AnyArray, Numbers
from tvp_models.observation.families import Family
from tvp_models.priors.sites import Sites, Values, within

IMPACT = "impact"


@dataclass(frozen=True)
class Equation:
    """Lags and impacts, each with its own hyperparameters, in one filter. The first `terms` regressors are lags."""

    lags: DriftingCoefficients
    impacts: DriftingCoefficients
    terms: int

    most_flips, has_only_scales, suits_block_moves, has_separate_terms = None, False, False, False

    @property
    def changes_in_time(self) -> bool:
        return self.lags.changes_in_time or self.impacts.changes_in_time

    @property
    def has_predictive_mean(self) -> bool:
        return self.lags.has_predictive_mean and self.impacts.has_predictive_mean

    def define(self, sites: Sites, data: Arrays, log_variance: Array) -> tuple[States, None]:
        lag_data, impact_data = self._data(data)
        lags = self.lags.define(sites, lag_data, log_variance)[0]
        with renamed(sites.scope(IMPACT), IMPACT, "shock") as impact_sites:
            impacts = self.impacts.define(impact_sites, impact_data, log_variance)[0]
        impacts = impacts._replace(initial_variance=impacts.initial_variance * data.coupling.impact_scale**2)
        return _side_by_side(lags, impacts), None

    def signal(self, x: Array, log_variance: Array, latent: Latent) -> Array:
        return (x * latent.paths.states).sum(1)

    def fitted(self, draw: Values, data: Arrays, log_variance: Array) -> Array:
        return (data.x * jnp.vstack([draw["beta"], draw[f"{IMPACT}_beta"]]).T).sum(1)

    def report_paths(self, sites: Sites, data: Arrays, latent: Latent) -> None:
        lag_paths, impact_paths = self._halves(latent.paths)
        self.lags.report_paths(sites, data, Latent(lag_paths))
        with renamed(sites, IMPACT, "shock") as impact_sites:
            self.impacts.report_paths(impact_sites, data, Latent(impact_paths))

    def linear_form(self, states: States, paths: Paths) -> tuple[Array, Array] | None:
        return None if self.changes_in_time else self.lags.linear_form(states, paths)

    def update(self, rng: RandomNumbers, values: Values, data: Arrays, paths: Paths) -> Values:
        lag_data, impact_data = self._data(data)
        lag_paths, impact_paths = self._halves(paths)
        values = self.lags.update(rng, values, lag_data, lag_paths)
        return within(IMPACT, values, lambda scoped: self.impacts.update(rng, scoped, impact_data, impact_paths))

    def restore(self, draw: Values, data: Arrays, log_variance: Array) -> tuple[States, Array]:
        lag_data, impact_data = self._data(data)
        lags = self.lags.restore(draw, lag_data, log_variance)
        return _side_by_side(lags, self.impacts.restore(_of_impacts(draw), impact_data, log_variance))

    def advance(self, rng: RandomNumbers, latest: Values, x: Array, data: Arrays) -> tuple[Values, Step]:
        lag_data, impact_data = self._data(data)
        lags, shocks = self._halves(x)
        latest, lag_step = self.lags.advance(rng, latest, lags, lag_data)
        impacts, impact_step = self.impacts.advance(rng, latest | _of_impacts(latest), shocks, impact_data)
        moved = {f"{IMPACT}_{name}": impacts[name] for name in _of_impacts(latest)}
        return latest | moved, _side_by_side(lag_step, impact_step)

    def _data(self, data: Arrays) -> tuple[Arrays, ...]:
        columns = self._halves((data.x, data.coefficient_unit, data.coefficient_offset))
        return tuple(
            data._replace(x=x, coefficient_unit=unit, coefficient_offset=offset) for x, unit, offset in columns
        )

    def _halves(self, tree: Tree) -> tuple[Tree, Tree]:
        first, second = slice(self.terms), slice(self.terms, None)
        return jax.tree.map(lambda leaf: leaf[..., first], tree), jax.tree.map(lambda leaf: leaf[..., second], tree)


def _of_impacts(draw: Values) -> Values:
    return {name.removeprefix(f"{IMPACT}_"): value for name, value in draw.items() if name.startswith(f"{IMPACT}_")}


def _side_by_side(first: Tree, second: Tree) -> Tree:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), first, second)


class Coupling(NamedTuple):
    """In each row, the later equations add −precision · e²/2 − pull · e to the log likelihood of this one's error e."""

    precision: AnyArray
    pull: AnyArray
    impact_scale: Numbers = 1.0  # for each shock, the unit in which the prior sees its mean impact


@dataclass(frozen=True)
class Coupled(Family):
    """Normal errors, with `data.coupling` as their `Coupling`. Completing the square gives a normal y again."""

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        joint_variance = 1 / (1 / variance + data.coupling.precision)
        return data.y + data.coupling.pull * joint_variance, joint_variance

    def remainder(self, data: Arrays, variance: Array) -> Array:
        ratio = variance * data.coupling.precision
        by_row = data.coupling.pull**2 * variance / (1 + ratio) - jnp.log1p(ratio)
        return jnp.where(jnp.isnan(data.y), 0, by_row).sum() / 2
