"""The NumPyro program of a target."""

import jax.numpy as jnp
import numpyro

from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.inference.target import Target
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import log_likelihood, unroll
from tvp_models.priors.sites import Sites


def program(target: Target, data: Arrays, marginalize: bool, observed: bool, scaling: Scaling | None = None) -> None:
    """Sample the unknowns and score y, or draw y if it is not `observed`.

    The posterior variables are deterministic sites. They and y are in the data's units if `scaling` is given.
    """
    sites = Sites.sampled()
    if marginalize and observed:
        numpyro.factor("y", log_likelihood(target.define(sites, data), data.y))
    else:
        _non_centred(target, sites, data, observed, scaling)
    reports = {name: quantity.value for name, quantity in sites.reports.items()}
    for name, value in (scaling.to_data_units(reports) if scaling else reports).items():
        numpyro.deterministic(name, value)


def _non_centred(target: Target, sites: Sites, data: Arrays, observed: bool, scaling: Scaling | None) -> None:
    states, noise_variance = target.define(sites, data)
    initial_shock = numpyro.sample("initial_shock", normal(shape=states.initial_mean.shape).to_event())
    shocks = numpyro.sample("shocks", normal(shape=states.design.shape).to_event())
    paths = unroll(states, jnp.asarray(initial_shock), jnp.asarray(shocks))
    target.component.report_paths(sites, paths)
    centre, scale = (scaling.y_centre, scaling.y_scale) if scaling else (0.0, 1.0)
    law = normal(centre + scale * (states.design * paths.states).sum(1), scale * jnp.sqrt(noise_variance))
    if observed:
        present = ~jnp.isnan(data.y)
        numpyro.sample("y", law.mask(present).to_event(), obs=centre + scale * jnp.where(present, data.y, 0))
    else:
        numpyro.sample("y", law.to_event())
