"""Synthetic data from a time-varying VAR."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tvp_models.errors import ConfigError
from tvp_models.models.simulation import Simulation
from tvp_models.models.var.predictor import root_of

_TRIES = 100


class Walk(NamedTuple):
    """A matrix of random walks."""

    start: np.ndarray
    variance: np.ndarray


def simulate_var(
    names: list[str],
    terms: list[str],
    rows: int,
    lags: Walk,
    impacts: Walk,
    volatility: tuple[float, float, float],
    seed: int,
) -> Simulation:
    """`volatility` has the mean, the persistence and the step's sd of every log variance."""
    rng, count = np.random.default_rng(seed), len(names)
    order, intercepts = divmod(len(terms), count)
    beta, impact = lags.start, impacts.start
    if not _is_stable(beta, order):
        raise ConfigError("beta_mean makes the VAR explosive. Lower the coefficients of the lags.")
    mu, phi, sigma = volatility
    log_variance = rng.normal(mu, sigma / np.sqrt(1 - phi**2), count)
    y, paths = list(np.zeros((order, count))), []
    for _ in range(rows):
        steps = (rng.normal(beta, np.sqrt(lags.variance)) for _ in range(_TRIES))
        beta = next((step for step in steps if _is_stable(step, order)), beta)
        impact = np.tril(rng.normal(impact, np.sqrt(impacts.variance)), -1)
        log_variance = rng.normal(mu + phi * (log_variance - mu), sigma)
        x = np.concatenate([np.ones(intercepts), *y[: -order - 1 : -1]])
        y.append(beta @ x + root_of(impact, np.exp(log_variance)) @ rng.standard_normal(count))
        paths.append((beta, impact, log_variance))
    beta, impact, log_variance = (np.stack(path, -1) for path in zip(*paths, strict=True))
    truth = {
        "beta": (("series", "term", "time"), beta),
        "impact_beta": (("series", "shock", "time"), impact),
        "log_variance": (("series", "time"), log_variance),
    }
    labels = {"series": names, "term": terms, "shock": names[:-1], "time": np.arange(order, len(y))}
    return Simulation(pd.DataFrame(y, columns=names), xr.Dataset(truth, labels, {"seed": seed}))


def shaped(name: str, value: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    try:
        matrix = np.broadcast_to(np.asarray(value, float), shape)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be one number, or have the shape {shape}, not {value!r}.") from None
    if not np.isfinite(matrix).all() or (name.endswith("theta") and (matrix < 0).any()):
        raise ConfigError(f"{name} must be finite, and a variance not negative: {value!r}.")
    return matrix


def _is_stable(beta: np.ndarray, lags: int) -> bool:
    size = lags * len(beta)
    companion = np.vstack([beta[:, -size:], np.eye(size - len(beta), size)])
    return bool(abs(np.linalg.eigvals(companion)).max() < 1)
