"""The NumPyro program of a target."""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from numpyro.distributions import Distribution

from tvp_models.components.base import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.inference.supplied import supplied
from tvp_models.inference.target import System, Target, noise_variance
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import Paths, unroll
from tvp_models.priors.sites import Sites, Values


def program(target: Target, data: Arrays, marginalize: bool, observed: bool, scaling: Scaling | None = None) -> None:
    """Sample the unknowns and score y, or draw y if it is not `observed`.

    The posterior variables are deterministic sites. They and y are in the data's units if `scaling` is given.
    """
    units = (scaling.y_centre, scaling.y_scale) if scaling else ()
    draw = declare_and_observe(target, data, marginalize, observed, *units).draw()
    for name, value in (scaling.to_data_units(draw) if scaling else draw).items():
        numpyro.deterministic(name, value)


def declare_and_observe(
    target: Target, data: Arrays, marginalize: bool, observed: bool, centre: float = 0.0, scale: float = 1.0
) -> Sites:
    sites = Sites.sampled()
    if marginalize and observed:
        numpyro.factor("y", target.score(sites, data))
    elif marginalize and has_posterior_draw(target, data):
        # The samples hold no paths, and those of the prior would ignore y.
        target.component.report_paths(sites, data, target.latent_given_y(sites, data))
        replicate(target, sites.draw(), data, centre, scale)
    else:
        _non_centred(target, sites, data, observed, centre, scale)
    for name, log_factor in sites.constraints.items():
        numpyro.factor(name, log_factor)
    return sites


def has_posterior_draw(target: Target, data: Arrays) -> bool:
    """Whether the caller supplies every site of the marginalised program."""
    names = jax.eval_shape(lambda data: target.declare(Sites.at_start(), data).values(), data)
    return bool(names) and len(supplied(names)) == len(names)


def replicate(target: Target, draw: Values, data: Arrays, centre: float, scale: float) -> None:
    """Draw y as the signal of a posterior draw plus fresh noise."""
    log_variance = target.volatility.restore(draw, len(data.y))
    signal = centre + scale * target.component.fitted(draw, data, log_variance)
    target.family.draw_y(draw, signal, scale * jnp.sqrt(noise_variance(log_variance, data)), data)


def draw_latent(target: Target, sites: Sites, data: Arrays) -> tuple[System, Latent]:
    """Sample the sites and the standard normals behind the paths, and report all variables."""
    system = target.define(sites, data)
    states, regression = system.model.states, system.regression
    paths = unroll(states, _standard("initial_shock", states.initial_mean), _standard("shocks", states.steps.variance))
    coefficients = regression.prior.at(_standard("coefficient_shocks", regression.prior.mean)) if regression else None
    target.component.report_paths(sites, data, Latent(paths, coefficients))
    return system, Latent(paths, coefficients)


def observe(law: Distribution, y: Array) -> Array:
    present = ~jnp.isnan(y)
    return numpyro.sample("y", law.mask(present).to_event(), obs=jnp.where(present, y, 0))


def _non_centred(target: Target, sites: Sites, data: Arrays, observed: bool, centre: float, scale: float) -> None:
    if not observed:
        data = data._replace(y=jnp.full(len(data.y), jnp.nan))
    system, latent = draw_latent(target, sites, data)
    signal = target.component.signal(data.x, system.log_variance, latent)
    if target.family.is_count:
        law = target.family.law(sites.draw(), signal, data.size)
    else:
        law = normal(centre + scale * signal, scale * jnp.sqrt(system.model.noise_variance))
    if observed:
        observe(law, centre + scale * data.y)
    elif target.volatility.depends_on_y:
        numpyro.deterministic("y", centre + scale * _y_with_feedback(target, sites, data, latent.paths))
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
