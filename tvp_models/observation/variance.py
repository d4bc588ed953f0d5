"""What the engine may ask of the observation variance, and the simplest answers: a constant, or none for counts."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.data.arrays import Arrays
from tvp_models.description import Description
from tvp_models.numerics.distributions import LogGamma, LogInverseGamma, log
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.priors.base import DriftPrior, Law, Slots, fixed_or_sampled, law_or
from tvp_models.priors.sites import Draws, Move, Sites, Values


class Volatility(Description):
    """The law of h_t, the log variance of the errors. A `draw` holds posterior variables in the model's units."""

    changes_in_time: ClassVar[bool] = False
    depends_on_y: ClassVar[bool] = False
    has_noise: ClassVar[bool] = True
    allows_for_rounding: ClassVar[bool] = False  # or repeated values of y would pass for rows without noise

    @staticmethod
    def from_distribution(name: str, law: Distribution) -> Description | None:
        return _SdUnderLaw(law=Law.of(name, law, lowest=0))

    def define(self, sites: Sites, data: Arrays) -> Float[Array, "rows"]:
        """Declare the unknowns and return h."""
        raise NotImplementedError

    def update(
        self, rng: RandomNumbers, values: Values, data: Arrays, log_likelihood: Callable[[Array], Array]
    ) -> Values:
        """Update its sites given the paths. `log_likelihood` maps h to the log density of each row."""
        return values

    def log_variance(self, draw: Values) -> Array:
        """h under a draw: one number, or one for each row."""
        return draw["log_variance"]

    def restore(self, draw: Values, rows: int) -> Float[Array, "rows"]:
        return self.log_variance(draw) if self.changes_in_time else jnp.full(rows, self.log_variance(draw))

    def variance(self, draws: Draws) -> np.ndarray:
        """Of many draws, as an array that broadcasts to (draws, time)."""
        return np.exp(draws["log_variance"]) if self.changes_in_time else draws["sigma2"][:, None]

    def share_of_y(self, guess: float) -> float | None:
        """The share of y's variance that scales a slab, or None where the errors' one variance does."""
        return guess

    def advance(self, rng: RandomNumbers, latest: Values, previous_y: Array) -> Values:
        """Step the variables of the latest period forward. `log_variance` is then h of the next."""
        return latest | {"log_variance": self.log_variance(latest)}

    def feedback(self, draw: Values, earlier: Array, previous_y: Array) -> Array:
        """The part of h that is due to past y, from that part one row `earlier`."""
        return jnp.zeros_like(earlier)


@dataclass(frozen=True)
class ConstantVariance(Volatility, public=True):
    """Errors with one variance for all rows, which is the default of shrinkTVP.

        ε_t ~ N(0, σ²)
        1/σ² ~ Gamma(shape, rate C0),    C0 ~ Gamma(scale_prior)

    Where the model standardises y, this prior refers to the standardised y. The posterior has `sigma2` and `C0`.

    Args:
        sigma2: a number that fixes σ², or a NumPyro distribution as its prior, both in the data's units. None learns it
            under the prior above.
        shape: the shape of the prior on σ², which is c0 in the paper.
        scale: C0. None learns it.
        scale_prior: the shape and the rate of the gamma prior on C0, which are g0 and G0 in the paper.

    Raises:
        ConfigError: if a number is not positive, or a distribution has mass below zero.

    References:
        - Knaus, Bitto-Nemling, Cadonna and Frühwirth-Schnatter (2021), Shrinkage in the time-varying parameter model
          framework using the R package shrinkTVP, *Journal of Statistical Software*.
    """

    sigma2: float | Law | None = None
    _: KW_ONLY
    shape: float = 2.5
    scale: float | None = None
    scale_prior: tuple[float, float] = (5.0, 10 / 3)

    def __post_init__(self) -> None:
        self._check(law_or(checks.positive, lowest=0), "sigma2", optional=True)
        self._check(checks.positive, "scale", optional=True)
        self._check(checks.positive, "shape")
        self._check(checks.positive_pair, "scale_prior")

    def define(self, sites: Sites, data: Arrays) -> Array:
        if self.sigma2 is None:
            log_sigma2 = self.learn(sites, data)
        else:
            step = data.y_unit**-2
            typical = step * data.y_variance / 2
            sigma2 = fixed_or_sampled(self.sigma2, sites, "sigma2", Move.COLLAPSED, typical, step=step)
            log_sigma2 = jnp.log(sigma2 * data.y_unit**2)
        sites.report("sigma2", jnp.exp(log_sigma2))
        return jnp.full(len(data.y), log_sigma2)

    def log_variance(self, draw: Values) -> Array:
        return jnp.log(draw["sigma2"])

    def learn(self, sites: Sites, data: Arrays) -> Array:
        start = jnp.log(data.y_variance / 2)
        if self.scale is None:
            shape, rate = self.scale_prior
            log_scale = sites.sample("log_scale", LogGamma(shape, -log(rate)), jnp.minimum(start, 0), Move.HYPER)
            sites.report("C0", jnp.exp(log_scale))
        else:
            log_scale = jnp.log(self.scale)
        return sites.sample("log_sigma2", LogInverseGamma(self.shape, log_scale), start, Move.COLLAPSED)


@dataclass(frozen=True, kw_only=True)
class _SdUnderLaw(ConstantVariance):
    """What a distribution means as a `volatility`: the prior of the errors' one sd."""

    law: Law

    def __repr__(self) -> str:
        return repr(self.law)

    def to_config(self) -> dict[str, object] | Distribution:
        return self.law.to_config()

    def learn(self, sites: Sites, data: Arrays) -> Array:
        step = 1 / data.y_unit
        sd = self.law.sampled(sites, "sd", Move.COLLAPSED, step * data.y_sd / 2, step=step)
        return 2 * jnp.log(sd / step)


@dataclass(frozen=True)
class NoiseSd(Volatility):
    """A structural model's `sigma_obs`, under any static prior on a scale."""

    prior: DriftPrior

    def define(self, sites: Sites, data: Arrays) -> Array:
        view, rows = sites.with_fresh_reports(), len(data.y)
        start = jnp.log(data.y_variance / 20)
        self.prior.define(view, Slots.of_one_sd(rows, start, data.y_unit, data.y_sd, data.y_change))
        sites.report("sigma_obs", view.draw()["theta_sr"][0])
        for name, value in view.draw().items():
            if "." in name:  # a custom prior's unknown
                sites.report(f"sigma_{name}", value.reshape(()))
        return self.restore(sites.draw(), rows)

    def log_variance(self, draw: Values) -> Array:
        # Far below the noise floor, so that a fixed sd of zero has a log.
        return 2 * jnp.log(draw["sigma_obs"] + 1e-30)

    def variance(self, draws: Draws) -> np.ndarray:
        return draws["sigma_obs"][:, None] ** 2

    def share_of_y(self, guess: float) -> None:
        return None


@dataclass(frozen=True)
class NoNoise(Volatility):
    """Counts have their variance from their mean."""

    has_noise = False

    def variance(self, draws: Draws) -> np.ndarray:
        return np.ones(1)

    def share_of_y(self, guess: float) -> float:
        return 1.0

    def define(self, sites: Sites, data: Arrays) -> Array:
        return jnp.zeros(len(data.y))

    def log_variance(self, draw: Values) -> Array:
        return jnp.zeros(())
