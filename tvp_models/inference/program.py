"""The NumPyro program of a target."""

import jax.numpy as jnp
import numpyro
from jax import Array, lax

from tvp_models.components.base import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.inference.target import Target, noise_variance
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import Paths, unroll
from tvp_models.priors.sites import Sites


def program(target: Target, data: Arrays, marginalize: bool, observed: bool, scaling: Scaling | None = None) -> None:
    """Sample the unknowns and score y, or draw y if it is not `observed`.

    The posterior variables are deterministic sites. They and y are in the data's units if `scaling` is given.
    """
    sites = Sites.sampled()
    if marginalize and observed:
        numpyro.factor("y", target.score(sites, data))
    else:
        _non_centred(target, sites, data, observed, scaling)
    for name, log_factor in sites.constraints.items():
        numpyro.factor(name, log_factor)
    for name, value in (scaling.to_data_units(sites.draw()) if scaling else sites.draw()).items():
        numpyro.deterministic(name, value)


def _non_centred(target: Target, sites: Sites, data: Arrays, observed: bool, scaling: Scaling | None) -> None:
    if not observed:
        data = data._replace(y=jnp.full(len(data.y), jnp.nan))
    (states, variance), regression, _, log_variance = target.define(sites, data)
    paths = unroll(states, _standard("initial_shock", states.initial_mean), _standard("shocks", states.steps.variance))
    coefficients = regression.prior.at(_standard("coefficient_shocks", regression.prior.mean)) if regression else None
    target.component.report_paths(sites, data, Latent(paths, coefficients))
    signal = target.component.signal(data.x, log_variance, Latent(paths, coefficients))
    centre, scale = (scaling.y_centre, scaling.y_scale) if scaling else (0.0, 1.0)
    if target.family.is_count:
        law = target.family.law(sites.draw(), signal, data.size)
    else:
        law = normal(centre + scale * signal, scale * jnp.sqrt(variance))
    if observed:
        present = ~jnp.isnan(data.y)
        numpyro.sample("y", law.mask(present).to_event(), obs=centre + scale * jnp.where(present, data.y, 0))
    elif target.volatility.depends_on_y:
        numpyro.deterministic("y", centre + scale * _y_with_feedback(target, sites, data, paths))
    else:
        numpyro.sample("y", law.to_event())


def _y_with_feedback(target: Target, sites: Sites, data: Arrays, paths: Paths) -> Array:
    """Each y changes the next variance, so y is drawn row by row. So far, h is the path that y = 0 would give."""
    draw = sites.draw()

    def step(feedback: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        x, state, log_variance, error = row
        row_paths = paths._replace(states=state[None])
        log_variance += feedback
        signal = target.component.signal(x[None], log_variance[None], Latent(row_paths))[0]
        y = signal + jnp.sqrt(noise_variance(log_variance, data)) * error
        return target.volatility.feedback(draw, feedback, y), (y, log_variance)

    rows = jnp.asarray(data.x), paths.states, draw["log_variance"], _standard("errors", data.y)
    y, log_variance = lax.scan(step, jnp.zeros(()), rows)[1]
    sites.report("log_variance", log_variance, "time")
    return y


def _standard(name: str, like: Array) -> Array:
    return jnp.asarray(numpyro.sample(name, normal(shape=like.shape).to_event()))
