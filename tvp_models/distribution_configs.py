"""NumPyro's distributions as plain mappings, and back. Only those listed here are built, so a file runs no code."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from tvp_models.errors import ConfigError, suggestion
from tvp_models.runtime import double_precision

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

PREFIX = "dist."
NAMES = (
    *("AsymmetricLaplace", "Beta", "Cauchy", "Chi2", "Exponential", "FoldedDistribution", "Gamma", "Gompertz"),
    *("Gumbel", "HalfCauchy", "HalfNormal", "InverseGamma", "Kumaraswamy", "Laplace", "Levy", "Logistic", "LogNormal"),
    *("LogUniform", "Normal", "Pareto", "SoftLaplace", "StudentT", "Uniform", "Weibull"),
    *("TruncatedCauchy", "TruncatedDistribution", "TruncatedNormal"),
    *("LeftTruncatedDistribution", "RightTruncatedDistribution", "TwoSidedTruncatedDistribution"),
)


def is_distribution(value: object) -> "TypeGuard[Distribution]":
    """It does not import NumPyro, without which there can be none."""
    return "numpyro" in sys.modules and isinstance(value, sys.modules["numpyro"].distributions.Distribution)


def config_of(law: "Distribution") -> dict[str, Any] | None:
    """None if it is not listed, or holds values that JAX traces."""
    import jax
    from numpyro import distributions

    name = type(law).__name__
    if name not in NAMES or type(law) is not getattr(distributions, name):
        return None
    config: dict[str, Any] = {"type": PREFIX + name}
    for key in _keywords(type(law)):
        value = getattr(law, key)
        if isinstance(value, jax.core.Tracer):
            return None
        if is_distribution(value):
            config[key] = config_of(value)
        else:  # by way of text, a number that was rounded to single precision becomes what the user typed
            config[key] = np.asarray(value).astype(str).astype(float).tolist()
    return None if None in config.values() else config


def checked_distribution(config: Mapping[str, object], where: str) -> "Distribution":
    with double_precision():
        return distribution_of(config, where, validate=True)


def distribution_of(config: Mapping[str, object], where: str = "", validate: bool = False) -> "Distribution":
    from numpyro import distributions

    name = str(config.get("type")).removeprefix(PREFIX)
    if name not in NAMES:
        advice = suggestion(config.get("type"), [PREFIX + name for name in NAMES])
        raise ConfigError(f"{where} cannot be of type {config.get('type')!r}. {advice}")
    kind = getattr(distributions, name)
    keywords = {key: value for key, value in config.items() if key != "type"}
    for key, value in keywords.items():
        if key not in _keywords(kind):
            raise ConfigError(f"{where} ({name}) has no key {key!r}. {suggestion(key, _keywords(kind))}")
        if key == "base_dist" and isinstance(value, Mapping):
            keywords[key] = distribution_of(value, f"{where}.{key}", validate)
        elif value is not None:
            keywords[key] = _numbers(value, f"{where}.{key}")
    try:
        return kind(**keywords, validate_args=validate)
    except (AssertionError, AttributeError, TypeError, ValueError) as error:
        raise ConfigError(f"{where} is no valid {name}: {error}") from None


def shown(config: Mapping[str, object]) -> str:
    """As Python would write it."""
    values = {key: shown(value) if isinstance(value, Mapping) else value for key, value in config.items()}
    keywords = [f"{key}={value}" for key, value in values.items() if key != "type"]
    return f"{config['type']}({', '.join(keywords)})"


def _keywords(kind: Callable[..., "Distribution"]) -> list[str]:
    function = kind.__init__ if inspect.isclass(kind) else kind
    return [key for key in inspect.signature(function).parameters if key not in ("self", "validate_args")]


def _numbers(value: object, where: str) -> np.ndarray:
    entries = value if isinstance(value, list | tuple) else [value]
    if not all(type(entry) in (int, float) and entry == entry for entry in entries):
        raise ConfigError(f"{where} must be a number or a list of numbers, not {value!r}.")
    return np.array(value, float)
