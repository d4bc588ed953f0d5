"""The spike-and-slab prior of Scott and Varian (2014), which lets the data choose among many regressors."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Bernoulli

from tvp_models import checks
from tvp_models.checks import Check
from tvp_models.errors import ConfigError
from tvp_models.numerics.cholesky import factor_and_solve
from tvp_models.numerics.static_regression import CoefficientPrior
from tvp_models.numerics.types import Numbers
from tvp_models.priors.base import Columns, RegressionPrior
from tvp_models.priors.per_term import PerTerm, for_each, one_or_each
from tvp_models.priors.sites import Move, Sites

ByTerm = PerTerm | Sequence[tuple[str, float]]
_LEAST_DIAGONAL = 1e-8  # keeps the slab proper where two regressors are the same


@dataclass(frozen=True)
class SpikeSlab(RegressionPrior, public=True):
    """The spike-and-slab prior, which lets the data choose a few regressors among many.

    Each coefficient is either exactly zero (the spike) or included. Those included, β_γ, are jointly normal (the slab),
    with their rows and columns of the precision Ω.

        γ_j ~ Bernoulli(min(1, expected_size / terms))
        β_γ ~ N(mean_γ, σ² Ω_γ⁻¹)
        Ω = κ ((1 − w) G + w diag G),    G = X'X / rows

    Under `prior_scale="level"`, σ is the sd of the errors. Otherwise σ differs by term, such that at the default
    κ its slab is a Student's t about as wide as a coefficient that explains all of y's changes; and an intercept is
    always included. X holds the regressors as the model fits them, so they are centred unless it has `center=False`.
    The posterior has the indicators γ as `included`.

    Args:
        expected_size: how many terms you expect to be included.
        inclusion: the prior probability of inclusion: one for all terms, a list in their order, or a mapping for some
            by name. 1 forces a term in, and 0 keeps it out. None takes it from `expected_size`.
        mean: the mean of the slab in the data's units, given in the same way. None means zero, and the mean of y for an
            intercept.
        information_weight: κ, the number of observations that the slab is worth.
        diagonal_shrinkage: w, from 0 to 1. At 0 the slab is Zellner's g-prior, and at 1 it ignores the correlations of
            the regressors.
        independent: whether to take independent slabs instead, each with the sd σ · slab_scale / sd(x_j).
        slab_scale: the width of those independent slabs.
        expected_r2: the R² that you expect. Under `prior_scale="level"`, the default prior on σ has the guess
            sd(y) √(1 − expected_r2).
        prior_df: the number of observations that this guess is worth.
        max_flips: the most changes to the included set that one sweep of the sampler tries. None means twice the number
            of terms.

    Raises:
        ConfigError: if a number is outside its range.

    References:
        - Scott and Varian (2014), Predicting the present with Bayesian structural time series, *International Journal
          of Mathematical Modelling and Numerical Optimisation*.
    """

    expected_size: float = 1.0
    _: KW_ONLY
    inclusion: ByTerm | None = None
    mean: ByTerm | None = None
    information_weight: float = 0.01
    diagonal_shrinkage: float = 0.5
    independent: bool = False
    slab_scale: float = 10.0
    expected_r2: float = 0.5
    prior_df: float = 0.01
    max_flips: int | None = None

    def __post_init__(self) -> None:
        self._check(checks.positive, "expected_size", "information_weight", "slab_scale", "prior_df")
        self._check(_by_term(checks.share), "inclusion", optional=True)
        self._check(_by_term(checks.number), "mean", optional=True)
        self._check(checks.share, "diagonal_shrinkage")
        self._check(checks.flag, "independent")
        self._check(checks.probability, "expected_r2")
        self._check(checks.whole, "max_flips", optional=True)

    def check_regressors(self, terms: Sequence[str]) -> None:
        for setting in self.inclusion, self.mean:
            _given(setting, terms)

    def keeping_intercept(self, terms: Sequence[str]) -> Self:
        """With the intercept forced in, unless `inclusion` says otherwise."""
        if "Intercept" not in terms:
            return self
        chances = zip(terms, _given(self.inclusion, terms), strict=True)
        given = {term: chance for term, chance in chances if chance is not None}
        return replace(self, inclusion={"Intercept": 1.0} | given)

    def noise_guess(self) -> tuple[float, float]:
        return (1 - self.expected_r2) ** 0.5, self.prior_df

    def define_coefficients(self, sites: Sites, columns: Columns) -> CoefficientPrior:
        terms, size = columns.terms, jnp.sqrt(jnp.diag(columns.gram))
        usual_chance = jnp.minimum(1, self.expected_size / len(terms))
        chance = _spread(self.inclusion, terms, usual_chance) * (size > 0)
        included = sites.sample("included", Bernoulli(chance, validate_args=False), chance >= 0.5, Move.FLIP)
        sites.report("included", included, "term")

        usual_mean = (np.array(terms) == "Intercept") * columns.y_mean / columns.y_unit
        mean = included * columns.y_unit * _spread(self.mean, terms, usual_mean)
        placement = _placement(included, sites.room)
        if self.independent:
            log_scale = columns.log_noise_sd + jnp.log(self.slab_scale / columns.x_sd)
            return CoefficientPrior(mean, included * log_scale, placement)

        size = jnp.where(size > 0, size, 1)
        scaled, identity = placement / size[:, None], jnp.eye(placement.shape[1])
        links = (1 - jnp.maximum(self.diagonal_shrinkage, _LEAST_DIAGONAL)) * scaled.T @ columns.gram @ scaled
        _, inverse_root = factor_and_solve(identity + (1 - identity) * links, identity)
        log_scale = columns.log_noise_sd - jnp.log(size * self.information_weight**0.5)
        return CoefficientPrior(mean, included * log_scale, (inverse_root @ placement.T).T)


def _placement(included: Array, room: int | None) -> Array:
    """Each included term's place in the slab. The work grows with the cube of the places, so a `room` packs them."""
    count = len(included)
    places = np.tri(count, k=-1) @ included if room else np.arange(count)
    return included[:, None] * (places[:, None] == np.arange(room or count)[None, :])


def _by_term(check: Check[float]) -> Check[ByTerm]:
    """A mapping is kept as pairs, which is how stored configs hold it."""

    def check_all(name: str, value: object) -> ByTerm:
        try:
            setting = _from_pairs(value)
        except (TypeError, ValueError):
            raise ConfigError(f"{name} must be numbers, or map terms to numbers, as in {{'x1': 1}}.") from None
        checked = one_or_each(check)(name, setting)
        return tuple(checked.items()) if isinstance(checked, Mapping) else checked

    return check_all


def _from_pairs(setting: object) -> object:
    if isinstance(setting, list | tuple) and all(isinstance(item, list | tuple) for item in setting):
        return dict(setting)
    return setting


def _given(setting: ByTerm | None, terms: Sequence[str]) -> tuple[float | None, ...]:
    """An entry for each term, which is None where the user gave none."""
    entries = _from_pairs(setting)
    if isinstance(entries, Sequence | Mapping):
        return for_each("SpikeSlab", entries, terms, None)
    return (cast(float | None, entries),) * len(terms)


def _spread(setting: ByTerm | None, terms: Sequence[str], default: Numbers) -> Array:
    given = _given(setting, terms)
    values = jnp.array([0.0 if entry is None else entry for entry in given])
    return jnp.where(np.array([entry is None for entry in given]), default, values)
