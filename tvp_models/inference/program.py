"""The NumPyro program of a posterior."""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from numpyro.distributions import Distribution

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.data.scaling import Scaling
from tvp_models.inference.state_space_model import StateSpaceModel, System, noise_variance
from tvp_models.inference.supplied import supplied
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.kalman import Paths, unroll
from tvp_models.priors.sites import Sites, Values

PATHS = ("beta", "fitted")  # a draw with paths has one of these
LOG_LIKELIHOOD = "log_likelihood"  # a site by which `from_samples` tells that samples are those of a model and its data


def program(
    ssm: StateSpaceModel, data: Arrays, marginalize: bool, observed: bool, scaling: Scaling | None = None
) -> Values:
    """Sample the unknowns and score y, or draw y if it is not `observed`.

    The posterior variables are deterministic sites. They and y are in the data's units if `scaling` is given.
    They are returned too, with the `signal` if they hold paths.
    """
    units = (scaling.y_centre, scaling.y_scale) if scaling else ()
    draw = declare_and_observe(ssm, data, marginalize, observed, *units).draw()
    variables = scaling.to_data_units(draw) if scaling else draw
    for name, value in variables.items():
        numpyro.deterministic(name, value)
    return variables if draw.keys().isdisjoint(PATHS) else variables | {"signal": signal_of(ssm, draw, data, *units)}


def declare_and_observe(
    ssm: StateSpaceModel, data: Arrays, marginalize: bool, observed: bool, centre: float = 0.0, scale: float = 1.0
) -> Sites:
    sites = Sites.sampled()
    if marginalize and observed:
        numpyro.factor("y", score := ssm.score(sites, data))
        numpyro.deterministic(LOG_LIKELIHOOD, score - (~jnp.isnan(data.y)).sum() * jnp.log(scale))
    elif marginalize and has_posterior_draw(ssm, data):
        # The samples hold no paths, and those of the prior would ignore y.
        ssm.state_equation.report_paths(sites, data, ssm.latent_given_y(sites, data))
        replicate(ssm, sites.draw(), data, centre, scale)
    else:
        _non_centred(ssm, sites, data, observed, centre, scale)
    for name, log_factor in sites.constraints.items():
        numpyro.factor(name, log_factor)
    return sites


def has_posterior_draw(ssm: StateSpaceModel, data: Arrays) -> bool:
    """Whether the caller supplies every site of the marginalised program."""
    names = jax.eval_shape(lambda data: ssm.declare(Sites.at_start(), data).values(), data)
    return bool(names) and len(supplied(names)) == len(names)


def signal_of(ssm: StateSpaceModel, draw: Values, data: Arrays, centre: float = 0.0, scale: float = 1.0) -> Array:
    return centre + scale * ssm.state_equation.fitted(draw, data, ssm.volatility.restore(draw, len(data.y)))


def replicate(ssm: StateSpaceModel, draw: Values, data: Arrays, centre: float, scale: float) -> None:
    """Draw y as the signal of a posterior draw plus fresh noise."""
    log_variance, signal = (
        ssm.volatility.restore(draw, len(data.y)),
        signal_of(ssm, draw, data, centre, scale),
    )
    ssm.family.draw_y(draw, signal, scale * jnp.sqrt(noise_variance(log_variance, data)), data)


def draw_latent(ssm: StateSpaceModel, sites: Sites, data: Arrays) -> tuple[System, Latent]:
    """Sample the sites and the standard normals behind the paths, and report all variables."""
    system = ssm.define(sites, data)
    states, regression = system.model.states, system.regression
    paths = unroll(states, _standard("initial_shock", states.initial_mean), _standard("shocks", states.steps.variance))
    coefficients = regression.prior.at(_standard("coefficient_shocks", regression.prior.mean)) if regression else None
    ssm.state_equation.report_paths(sites, data, Latent(paths, coefficients))
    return system, Latent(paths, coefficients)


def observe(law: Distribution, y: Array) -> Array:
    present = ~jnp.isnan(y)
    return numpyro.sample("y", law.mask(present).to_event(), obs=jnp.where(present, y, 0))


def _non_centred(ssm: StateSpaceModel, sites: Sites, data: Arrays, observed: bool, centre: float, scale: float) -> None:
    if not observed:
        data = data._replace(y=jnp.full(len(data.y), jnp.nan))
    system, latent = draw_latent(ssm, sites, data)
    signal = ssm.state_equation.signal(data.x, system.log_variance, latent)
    sd = scale * jnp.sqrt(system.model.noise_variance)
    law = ssm.family.law(sites.draw(), centre + scale * signal, sd, data.size)
    if observed:
        observe(law, centre + scale * data.y)
    elif ssm.volatility.depends_on_y:
        numpyro.deterministic("y", centre + scale * _y_with_feedback(ssm, sites, data, latent.paths))
    else:
        numpyro.sample("y", law.to_event())


def _y_with_feedback(ssm: StateSpaceModel, sites: Sites, data: Arrays, paths: Paths) -> Array:
    """Each y changes the next variance, so y is drawn row by row. So far, h is the path that y = 0 would give."""
    draw = sites.draw()

    def step(feedback: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        x, state, log_variance, error = row
        row_paths = paths._replace(states=state[None])
        log_variance += feedback
        signal = ssm.state_equation.signal(x[None], log_variance[None], Latent(row_paths))[0]
        y = signal + jnp.sqrt(noise_variance(log_variance, data)) * error
        return ssm.volatility.feedback(draw, feedback, y), (y, log_variance)

    rows = jnp.asarray(data.x), paths.states, draw["log_variance"], _standard("errors", data.y)
    y, log_variance = lax.scan(step, jnp.zeros(()), rows)[1]
    sites.report("log_variance", log_variance, "time")
    return y


def _standard(name: str, like: Array) -> Array:
    return jnp.asarray(numpyro.sample(name, normal(shape=like.shape).to_event()))
