"""Synthetic data from a time-varying VAR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.errors import ConfigError
from tvp_models.models.simulation import Simulation
from tvp_models.models.var.predictor import root_of

_TRIES = 100


def simulate_var(
    model: Any, rows: int, given: Mapping[str, Any], volatility: tuple[float, ...], seed: int
) -> Simulation:
    rng, rows, count = np.random.default_rng(seed), checks.whole("rows", rows, least=3), len(model.columns)
    terms = ["Intercept"] * model.intercept + model._lag_terms()
    shape, impact_shape = (count, len(terms)), (count, count - 1)
    usual = 0.5 * np.eye(*shape, k=int(model.intercept))
    beta = _shaped("beta_mean", usual if given["beta_mean"] is None else given["beta_mean"], shape)
    theta = _shaped("theta", given["theta"], shape)
    impact_theta = _shaped("impact_theta", given["impact_theta"], impact_shape)
    impact = _shaped("impact_mean", given["impact_mean"], impact_shape)
    mu, phi = checks.number("sv_mu", volatility[0]), checks.correlation("sv_phi", volatility[1])
    sigma = checks.non_negative("sv_sigma", volatility[2])
    if not _is_stable(beta, model.lags):
        raise ConfigError("beta_mean makes the VAR explosive. Lower the coefficients of the lags.")
    y, log_variance, paths = list(np.zeros((model.lags, count))), rng.normal(mu, sigma / np.sqrt(1 - phi**2), count), []
    for _ in range(rows):
        steps = (rng.normal(beta, np.sqrt(theta)) for _ in range(_TRIES))
        beta = next((step for step in steps if _is_stable(step, model.lags)), beta)
        impact = np.tril(rng.normal(impact, np.sqrt(impact_theta)), -1)
        log_variance = rng.normal(mu + phi * (log_variance - mu), sigma)
        x = np.concatenate([np.ones(int(model.intercept)), *y[: -model.lags - 1 : -1]])
        y.append(beta @ x + root_of(impact, np.exp(log_variance)) @ rng.standard_normal(count))
        paths.append((beta, impact, log_variance))
    dims = {"beta": ("series", "term"), "impact_beta": ("series", "shock"), "log_variance": ("series",)}
    truth = {
        name: ((*dims[name], "time"), np.stack(path, -1))
        for name, path in zip(dims, zip(*paths, strict=True), strict=True)
    }
    names = list(model.columns)
    labels = {"series": names, "term": terms, "shock": names[:-1], "time": np.arange(model.lags, len(y))}
    return Simulation(pd.DataFrame(y, columns=names), xr.Dataset(truth, labels, {"seed": seed}))


def _shaped(name: str, value: Any, shape: tuple[int, int]) -> np.ndarray:
    try:
        shaped = np.broadcast_to(np.asarray(value, float), shape)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be one number, or have the shape {shape}, not {value!r}.") from None
    if not np.isfinite(shaped).all() or (name.endswith("theta") and (shaped < 0).any()):
        raise ConfigError(f"{name} must be finite, and a variance not negative: {value!r}.")
    return shaped


def _is_stable(beta: np.ndarray, lags: int) -> bool:
    size = lags * len(beta)
    companion = np.vstack([beta[:, -size:], np.eye(size - len(beta), size)])
    return bool(abs(np.linalg.eigvals(companion)).max() < 1)
