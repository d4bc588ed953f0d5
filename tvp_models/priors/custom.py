"""The base of a user's own prior, and how users declare unknowns."""

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from tvp_models.description import Description
from tvp_models.errors import ConfigError
from tvp_models.numerics.real_line import OnRealLine
from tvp_models.priors.base import DriftPrior, MeanPrior, Slots, report_scale
from tvp_models.priors.custom_code import Sample, record
from tvp_models.priors.law import require_continuous
from tvp_models.priors.sites import Move, Sites


class CustomPrior(DriftPrior, MeanPrior):
    """The base class for a prior of your own.

    Subclass it as a frozen dataclass, whose fields are its keywords, and write the method `sd`. As a `prior`, it gives
    the sds of the steps. As a prior on coefficients, it gives their prior sds:

        β_j ~ N(0, sd²_j)
    """

    def sd(self, sample: Sample, terms: int) -> ArrayLike:
        """Declare the prior's unknowns, and compute the sds from them with `jax.numpy`.

        Args:
            sample: a function that works as `numpyro.sample(name, distribution)` does, for a continuous distribution of
                one number or of one for each term. The posterior has the draws as `prior.name`, or `mean_prior.name`.
            terms: how many sds are wanted.

        Returns:
            One sd for each term, or one for all, in the data's units.

        Raises:
            ConfigError: if the subclass has not written this method.
        """
        raise ConfigError(f"{type(self).__name__} needs the method sd(self, sample, terms).")

    def __post_init__(self) -> None:
        freeze_fields(self)

    def define(self, sites: Sites, slots: Slots) -> Array:
        return report_scale(sites, 2 * jnp.log(self._sd(sites, "prior", slots)))

    def define_mean(self, sites: Sites, slots: Slots) -> tuple[Array, Array]:
        return slots.offset, self._sd(sites, "mean_prior", slots) ** 2

    def _sd(self, sites: Sites, role: str, slots: Slots) -> Array:
        terms, owner = len(slots.unit), type(self).__name__
        sample = declaring(sites, owner, role, {(): (), (terms,): ("term",)})
        sd = self.user_computation(sample, terms)
        if sd.shape not in ((), (terms,)):
            raise ConfigError(f"{owner}.sd must return one number or {terms}, not the shape {sd.shape}.")
        record(self, terms)
        return abs(sd) * slots.unit

    def user_computation(self, sample: Sample, terms: int) -> Array:
        return jnp.asarray(self.sd(sample, terms), float)


def declaring(sites: Sites, owner: str, prefix: str, dims: Mapping[tuple[int, ...], tuple[str, ...]]) -> Sample:
    """The `sample` that users call. `dims` has the shapes that it takes. No built-in variable has a dot in its name."""
    names = set[str]()

    def sample(name: str, law: Distribution) -> Array:
        if not isinstance(name, str) or not name.isidentifier() or name in names:
            raise ConfigError(f"{owner} needs a name of its own for each unknown, such as 'scale', not {name!r}.")
        names.add(name)
        require_continuous(f"{owner}: the prior of {name!r}", law)
        if law.batch_shape not in dims:
            raise ConfigError(f"{owner}: {name!r} has the shape {law.batch_shape}, but must have one of {list(dims)}.")
        origin, step = 0.0, 1.0
        if law.support is constraints.real:
            origin, step = getattr(law, "loc", origin), getattr(law, "scale", step)
        site = OnRealLine(law, law.batch_shape, origin, step)
        position = sites.sample(f"raw_{name}", site, site.start(), Move.COLLAPSED | Move.FILTERED)
        return sites.report(f"{prefix}.{name}", site.value_at(position), *dims[law.batch_shape])

    return sample


def freeze_fields(part: Description) -> None:
    """Lists and arrays become tuples, which can be hashed and come back from a file as they were."""

    def frozen(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

    for field in dataclasses.fields(part):
        object.__setattr__(part, field.name, frozen(getattr(part, field.name)))
