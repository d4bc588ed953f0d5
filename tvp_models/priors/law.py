"""What a NumPyro distribution must be to serve as a prior, and which ones are mixtures of normals."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution

from tvp_models import checks
from tvp_models.distribution_configs import is_distribution
from tvp_models.errors import ConfigError
from tvp_models.numerics.distributions import LogGamma, LogInverseGamma
from tvp_models.numerics.real_line import bounds_of
from tvp_models.priors.sites import Move, Sites


def require_continuous(name: str, law: Distribution) -> None:
    if not is_distribution(law) or law.support.is_discrete or law.event_shape:
        raise ConfigError(
            f"{name} must be a continuous NumPyro distribution of single numbers, not {type(law).__name__}."
        )


def mass_outside(law: Distribution, lowest: float, highest: float) -> str | None:
    """Where it has any, in words. A traced bound passes unchecked."""
    lower, upper = bounds_of(law)
    if not checks.is_traced(lower) and np.any(np.asarray(lower) < lowest):
        return f"below {lowest:g}"
    if not checks.is_traced(upper) and np.any(np.asarray(upper) > highest):
        return f"above {highest:g}"
    return None


def mixing_variance(sites: Sites, law: Distribution, zeros: Array) -> Array | None:
    """Given it, (x − loc)/scale is normal. None if there is no such variance."""
    if type(law) is distributions.Laplace:
        mixing = LogGamma(1.0, zeros + math.log(2))
    elif type(law) in (distributions.StudentT, distributions.Cauchy):
        half = zeros + getattr(law, "df", 1.0) / 2
        mixing = LogInverseGamma(half, jnp.log(half))
    else:
        return None
    return jnp.exp(sites.sample("log_mixing", mixing, 0.0, Move.COLLAPSED))
