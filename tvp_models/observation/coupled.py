"""The errors of one equation of a triangular system, which also enter the later equations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from tvp_models.data.arrays import Arrays
from tvp_models.observation.families import Family
from tvp_models.priors.sites import Sites


class Coupling(NamedTuple):
    """In each row, the later equations add −precision · e²/2 − pull · e to the log likelihood of this one's error e."""

    precision: Array
    pull: Array
    impact_scale: Any = 1.0  # for each shock, the unit in which the prior sees its mean impact


@dataclass(frozen=True)
class Coupled(Family):
    """Normal errors, with `data.facts` as their `Coupling`. Completing the square gives the filter a normal y again."""

    def define(self, sites: Sites, data: Arrays, variance: Array) -> tuple[Array, Array]:
        joint_variance = 1 / (1 / variance + data.facts.precision)
        return data.y + data.facts.pull * joint_variance, joint_variance

    def remainder(self, data: Arrays, variance: Array) -> Array:
        ratio = variance * data.facts.precision
        by_row = data.facts.pull**2 * variance / (1 + ratio) - jnp.log1p(ratio)
        return jnp.where(jnp.isnan(data.y), 0, by_row).sum() / 2
