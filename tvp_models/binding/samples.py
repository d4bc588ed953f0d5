"""The posterior variables that follow from draws which a user's own sampler made."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from numpyro import handlers
from numpyro.infer import MCMC

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.errors import ConfigError, DataError, listing, suggestion
from tvp_models.inference.diagnostics import FEWEST_DRAWS
from tvp_models.inference.draws import check_memory
from tvp_models.inference.lanes import TRACING
from tvp_models.inference.program import LOG_LIKELIHOOD, PATHS
from tvp_models.numerics.random_numbers import make_key
from tvp_models.priors.sites import Quantity, Values
from tvp_models.runtime import double_precision

_STATISTICS = {"diverging": "diverging", "energy": "energy", "num_steps": "n_steps", "accept_prob": "acceptance_rate"}
_ROUNDING = {"float64": 1e-6, "float32": 1e-2}


class Samples:
    """Those of one program, by the names that it gives them.

    Attributes:
        statistics: of each draw, under the names that `fit.sample_stats` has.
        warmup, thin: of the run, as far as they are known.
    """

    def __init__(self, samples: object, scope: str | None, plate_index: int | None) -> None:
        self.statistics: dict[str, np.ndarray] = {}
        self.warmup, self.thin, self._has_chains = 0, 1, isinstance(samples, MCMC)
        if isinstance(samples, MCMC):
            if samples.last_state is None:
                raise ConfigError("This MCMC has no samples yet. Call its run() first.")
            extra, self.warmup, self.thin = samples.get_extra_fields(True), int(samples.num_warmup), samples.thinning
            self.statistics = {ours: np.asarray(extra[name]) for name, ours in _STATISTICS.items() if name in extra}
            samples = samples.get_samples(group_by_chain=True)
        if not isinstance(samples, Mapping):
            raise ConfigError(
                f"samples must be an MCMC object or a mapping of names to draws, not a {type(samples).__name__}. "
                "After SVI, pass guide.sample_posterior(key, result.params, sample_shape=(1000,))."
            )
        self._scopes = sorted({str(name).rpartition("/")[0] for name in samples} - {""})
        prefix = "" if scope is None else f"{checks.text('scope', scope)}/"
        self._values = {str(name).removeprefix(prefix): samples[name] for name in samples if name.startswith(prefix)}
        if scope is not None and not self._values:
            raise ConfigError(f"The samples have no scope {scope!r}. {suggestion(scope, self._scopes)}")
        self._place = None if plate_index is None else checks.whole("plate_index", plate_index, least=0)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def taken(self, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
        """The draws of these names, with the axes (chain, draw, *shape)."""
        if absent := [name for name in shapes if name not in self]:
            raise ConfigError(
                f"The samples lack {listing(absent)}. Pass all samples of this model's program or kernel"
                + (f", or name one of the scopes {listing(self._scopes)}." if self._scopes else ".")
            )
        draws = {name: self._by_chain(name, shape) for name, shape in shapes.items()}
        if len(counts := {value.shape[:2] for value in draws.values()}) > 1:
            raise DataError(f"The samples differ in their numbers of chains and draws: {listing(sorted(counts))}.")
        return draws

    def _by_chain(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        value = np.asarray(self._values[name])
        given, leading = value.shape, value.ndim - len(shape) - (self._place is not None)
        if leading not in (1 + self._has_chains, 2) or given[value.ndim - len(shape) :] != shape:
            raise DataError(
                f"A draw of {name} has the shape {shape} on these data, but its samples have {given}. Pass the data "
                "that were sampled, with the draws along one or two leading axes. For a plate, give plate_index."
            )
        if self._place is not None:
            value = value.take(checks.whole("plate_index", self._place, 0, given[leading] - 1), leading)
        value = value[None] if leading == 1 else value
        chains, draws = value.shape[:2]
        if draws < FEWEST_DRAWS or (chains > draws and not self._has_chains):
            raise DataError(
                f"The samples of {name} have the shape {given}, which leaves only {draws} draws in each of {chains} "
                "chains. If the second axis is that of a plate, give plate_index."
            )
        if not np.isfinite(value).all():
            raise DataError(f"Some samples of {name} are not finite.")
        return value


def posterior_of(bound: BoundModel, samples: Samples, seed: int) -> dict[str, Quantity]:
    """In the data's units. Samples that hold every variable are taken as they are."""
    expected = bound.shapes_of_a_draw
    shapes = {name: quantity.value.shape for name, quantity in expected.items()}
    if any(name in samples for name in PATHS):
        draws = samples.taken(shapes)
    else:
        draws = _from_sites(bound, samples, shapes, seed)
    return {name: Quantity(np.array(draws[name], float), quantity.dims) for name, quantity in expected.items()}


def _from_sites(
    bound: BoundModel, samples: Samples, shapes: Mapping[str, tuple[int, ...]], seed: int
) -> dict[str, np.ndarray]:
    marginalize = f"{bound.first_scope}shocks" not in samples

    def declared() -> Values:
        program = handlers.substitute(bound.generate, substitute_fn=_zeros)
        sites = handlers.trace(program).get_trace(marginalize, True)
        return {name: site["value"] for name, site in sites.items() if _is_latent(site)}

    def reported(values: Values, key: Array, observed: bool) -> Values:
        program = handlers.substitute(handlers.seed(bound.generate, key), values)
        sites = handlers.trace(program).get_trace(marginalize, observed)
        return {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}

    def variables(draw: tuple[Values, Array]) -> Values:
        # Where it does not score y, the marginalised program draws the paths given y.
        return (reported(*draw, observed=False) if marginalize else {}) | reported(*draw, observed=True)

    with TRACING, double_precision():
        sites = samples.taken({name: value.shape for name, value in jax.eval_shape(declared).items()})
        if not sites:
            raise ConfigError("This model leaves nothing for a sampler to draw. Call fit().")
        first = next(iter(sites.values()))
        count = first.shape[:2]
        check_memory(count[1], 8 * count[0] * sum(int(np.prod(shape)) for shape in shapes.values()))
        pooled = {
            name: value.reshape(count[0] * count[1], *value.shape[2:]).astype(float) for name, value in sites.items()
        }
        keys = random.split(make_key(seed), count[0] * count[1])
        draws = jax.jit(lambda *inputs: lax.map(variables, inputs))(pooled, keys)
    draws = {name: np.asarray(value).reshape(*count, *value.shape[1:]) for name, value in draws.items()}
    _check_agreement(samples, draws)
    return draws


def _check_agreement(samples: Samples, draws: Mapping[str, np.ndarray]) -> None:
    """The same sites mean something else under another prior, another scaling or other data."""
    given = samples.taken({name: value.shape[2:] for name, value in draws.items() if name in samples})
    for name, theirs in given.items():
        tolerance, is_likelihood = _ROUNDING.get(theirs.dtype.name, 0), name.endswith(LOG_LIKELIHOOD)
        if is_likelihood and theirs.dtype != float:  # in single precision it is too rough to tell
            continue
        size = 100 if is_likelihood else np.median(abs(theirs))
        if not np.allclose(draws[name], theirs, tolerance, tolerance * size):
            raise DataError(
                f"The samples are not from this model on these data: their {name} is not what their sites give. "
                "Those of tvp.programs need standardize=False. If the priors had sampled hyperparameters, draw the "
                "paths in your own model first, by Predictive with observed=False, and pass those."
            )


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _zeros(site: Mapping[str, Any]) -> Array | None:
    return jnp.zeros(site["fn"].shape()) if _is_latent(site) else None
