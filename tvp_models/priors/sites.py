"""One definition of a model's unknowns, which the NumPyro program and the Gibbs sweep both read.

A part declares each unknown once, with its law, a starting value and the move that updates it. All but indicators
lie on the real line. The `source` of the `Sites` decides what comes back: a NumPyro sample, the starting value or a
chain's present value.
"""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from tvp_models.numerics.plateaus import Plateau
from tvp_models.runtime.devices import expect_double_precision

Held = TypeVar("Held", covariant=True)
Values = dict[str, Array]
Draws = Mapping[str, np.ndarray]
"""Many draws of each variable, along the first axis."""


class Move(enum.Flag):
    """How the Gibbs sweep updates a site.

    The law of a site without a coordinate move must not depend on a site with one: those moves leave it out.
    """

    BY_PART = enum.auto()  # only the `update` of the part that declares it
    COLLAPSED = enum.auto()  # coordinate moves on the Kalman likelihood
    HYPER = enum.auto()  # coordinate moves on the prior alone: the likelihood must not depend on the site
    GRADIENT = enum.auto()  # one Hamiltonian step for all such sites, on the Kalman likelihood
    FLIP = enum.auto()  # for zeros and ones: flips on the Kalman likelihood
    STATIC = enum.auto()  # as COLLAPSED, for a site that only the prior of constant coefficients depends on
    STATIC_FLIP = enum.auto()  # as FLIP, likewise
    POLE = enum.auto()  # beside HYPER, for a site like log a: it also moves together with the `plateaus` of its scope
    FILTERED = enum.auto()  # beside COLLAPSED, for a site that is no one term's scale: it moves on the filter alone
    COORDINATE = COLLAPSED | HYPER | STATIC
    DISCRETE = FLIP | STATIC_FLIP


_AS_STATIC = {Move.COLLAPSED: Move.STATIC, Move.COLLAPSED | Move.FILTERED: Move.STATIC, Move.FLIP: Move.STATIC_FLIP}


class Site(NamedTuple):
    law: Distribution
    value: Array
    move: Move


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Quantity(Generic[Held]):
    """A posterior variable, with the names of its axes beyond chain and draw."""

    value: Held  # one draw, many, or only their shape
    dims: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})


@dataclasses.dataclass(frozen=True)
class Sites:
    source: Callable[[str, Distribution, ArrayLike], Array]
    prefix: str = ""
    declared: dict[str, Site] = dataclasses.field(default_factory=dict)
    reports: dict[str, Quantity[Array]] = dataclasses.field(default_factory=dict)
    constraints: dict[str, Array] = dataclasses.field(default_factory=dict)  # 0 where they hold, else −∞
    plateaus: dict[str, Plateau] = dataclasses.field(default_factory=dict)
    swaps: list[Callable[[Values, Array], Values]] = dataclasses.field(default_factory=list)  # see metropolis.swaps
    static: bool = False
    room: int | None = None  # no more indicators than this are one, and only a marginal likelihood is wanted

    @classmethod
    def sampled(cls) -> "Sites":
        expect_double_precision()
        return cls(_sample)

    @classmethod
    def at_start(cls) -> "Sites":
        return cls(lambda name, law, start: jnp.full(law.shape(), start, float))

    @classmethod
    def at(cls, values: Mapping[str, Array]) -> "Sites":
        return cls(lambda name, law, start: values[name])

    def scope(self, name: str) -> "Sites":
        """A view that puts `name.` before the names of sites. Reports keep their names."""
        return dataclasses.replace(self, prefix=f"{self.prefix}{name}.")

    def for_coefficients(self) -> "Sites":
        """A view for the prior of constant coefficients, whose sites move without a filter pass."""
        return dataclasses.replace(self, static=True)

    def with_fresh_reports(self) -> "Sites":
        """A view whose reports stay out of the posterior, unless the caller passes them on."""
        return dataclasses.replace(self, reports={})

    def sample(self, name: str, law: Distribution, start: ArrayLike, move: Move) -> Array:
        if self.static:
            move = _AS_STATIC.get(move, move)
        value = self.source(self.prefix + name, law, start)
        self.declared[self.prefix + name] = Site(law, value, move)
        return value

    def require(self, name: str, holds: Array) -> None:
        """Cut the prior off where this does not hold."""
        self.constraints[self.prefix + name] = jnp.where(holds, 0.0, -jnp.inf)

    def mark_plateau(self, name: str, edge: Array) -> None:
        """Say that the likelihood hardly changes with this site's entries below `edge`, which no site may affect."""
        for pole in self.values(Move.POLE):
            if pole.rpartition(".")[0] == self.prefix.removesuffix("."):
                self.plateaus[self.prefix + name] = Plateau(pole, edge)

    def report(self, name: str, value: ArrayLike, *dims: str) -> Array:
        """Make `value` a variable of the posterior."""
        self.reports[name] = Quantity(jnp.asarray(value, float), dims)
        return self.reports[name].value

    def draw(self) -> Values:
        """The posterior variables so far."""
        return {name: quantity.value for name, quantity in self.reports.items()}

    def values(self, move: Move | None = None) -> Values:
        return {name: site.value for name, site in self.declared.items() if move is None or site.move & move}

    def log_prior(self, move: Move | None = None) -> Array:
        terms = (self.declared[name].law.log_prob(value).sum() for name, value in self.values(move).items())
        return sum((*terms, *self.constraints.values()), jnp.zeros(()))


def _sample(name: str, law: Distribution, start: ArrayLike) -> Array:
    if not law.has_enumerate_support:
        return jnp.asarray(numpyro.sample(name, law.to_event()))
    with numpyro.plate(f"{name}_entries", law.batch_shape[0]):  # NumPyro's samplers flip a plate's entries one by one
        return jnp.asarray(numpyro.sample(name, law), float)


def within(scope: str, values: Values, update: Callable[[Values], Values]) -> Values:
    """Let `update` change the values of one scope, under their short names."""
    prefix = f"{scope}."
    scoped = {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
    return values | {prefix + name: value for name, value in update(scoped).items()}


def among(values: Values, *names: str) -> Values:
    """Those of the named sites that exist. A parameter that the user has fixed has none."""
    return {name: value for name, value in values.items() if name in names}
