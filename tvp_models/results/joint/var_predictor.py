"""What the draws of a VAR say about y. Arrays have one leading axis of all chains' draws."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jax import random

from tvp_models.inference.prediction import Origin, next_variables
from tvp_models.numerics.noise import make_key
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint.forecast import JointForecast
from tvp_models.results.joint.var_problem import VarProblem
from tvp_models.results.mixtures import NormalMixture
from tvp_models.runtime import double_precision


class _Ahead(NamedTuple):
    """A future period. B is in the model's units."""

    earlier: np.ndarray  # B a period before
    drift: np.ndarray  # the variances of its step
    beta: np.ndarray
    root: np.ndarray  # A √D, in the data's units


class VarPredictor:
    def __init__(self, problem: VarProblem, posterior: xr.Dataset) -> None:
        self._problem, self._posterior = problem, posterior
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self._count = self._shape[0] * self._shape[1]

    def roots(self, rows: Any = slice(None)) -> np.ndarray:
        """A √D, with the axes (draws, time, series, shock)."""
        impact, log_variance = (
            np.moveaxis(self.pooled(name)[..., rows], -1, 1) for name in ("impact_beta", "log_variance")
        )
        floors = np.array([own.arrays.noise_floor for own in self._problem.series.values()]) * self._problem.scale**2
        return root_of(impact, np.exp(log_variance) + floors)

    def pooled(self, name: str) -> np.ndarray:
        values = self._posterior[name].to_numpy()
        return values.reshape(self._count, *values.shape[2:])

    def in_sample(self, seed: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Draws of y's mean given its lags, and of y. NaN where a lag is missing."""
        centre, roots = np.einsum("nskt,tk->nst", self.pooled("beta"), self._problem.first.design.x), self.roots()
        errors = np.einsum("ntsj,ntj->nst", roots, np.random.default_rng(seed).standard_normal(roots.shape[:3]))
        return self.labelled(centre, self._problem.index), self.labelled(centre + errors, self._problem.index)

    def forecast(self, horizon: int | None, data: Any, seed: int, dates: Any) -> JointForecast:
        problem, design = self._problem, self._problem.first.design
        index, wanted = problem.future_dates(horizon, data, dates, self._count)
        recent = design.frame[list(problem.series)].to_numpy()[: -problem.lags - 1 : -1].ravel()
        lags, rng, rows = np.tile(recent, (self._count, 1)), np.random.default_rng(seed), []
        for ahead in self._coefficients_ahead(len(index), seed):
            with np.errstate(over="ignore", invalid="ignore"):
                ones = np.ones((self._count, len(design.terms) - len(recent)))
                x = problem.first.scaling.x_to_model(np.hstack([ones, lags]))[:, None]
                mean, y = (problem.centre + problem.scale * (beta * x).sum(2) for beta in (ahead.earlier, ahead.beta))
                y += np.einsum("nsj,nj->ns", ahead.root, rng.standard_normal(mean.shape))
                # With B's last step integrated out, the density stays smooth where the errors are tiny.
                drift_sd = problem.scale * np.sqrt((ahead.drift * x**2).sum(2))
                rows.append((y, mean, np.dstack([ahead.root, drift_sd[..., None] * np.eye(mean.shape[1])])))
            lags = np.hstack([np.where(np.isnan(y), np.inf, y), lags])[:, : len(recent)]
        y, mean, root = (np.stack(part, axis=1)[:, wanted] for part in zip(*rows, strict=True))
        draws = self.labelled(y.swapaxes(1, 2), index[wanted])
        has_mean = all(target.component.has_predictive_mean for target in problem.members.targets)
        marginals = {
            name: Forecast(
                draws.sel(series=name, drop=True).rename(name),
                NormalMixture(mean[..., number], (root[..., number, :] ** 2).sum(-1)),
                problem.observed[name],
                seed,
                has_mean,
            )
            for number, name in enumerate(problem.series)
        }
        return JointForecast(marginals, functools.partial(_log_densities, mean, root), seed)

    def labelled(self, values: np.ndarray, index: pd.Index) -> xr.DataArray:
        labels = {name: self._posterior[name] for name in ("chain", "draw", "series")} | {"time": index.rename("time")}
        return xr.DataArray(values.reshape(*self._shape, *values.shape[1:]), labels, tuple(labels))

    def _coefficients_ahead(self, periods: int, seed: int) -> Iterator[_Ahead]:
        problem, origins, terms = self._problem, dict(self._origins), len(self._problem.first.design.terms)
        for period in range(periods):
            equations = []
            for number, (name, own) in enumerate(problem.series.items()):
                with double_precision():
                    key, earlier = random.fold_in(random.fold_in(make_key(seed), period), number), origins[name].state
                    x = np.zeros(earlier.shape)
                    origins[name], step, variance = next_variables(own.target, key, origins[name], x, own.arrays)
                    equations.append([np.asarray(p) for p in (earlier, step.variance, origins[name].state, variance)])
            before, drift, state, variances = (np.stack(part, axis=1) for part in zip(*equations, strict=True))
            root = problem.scale[:, None] * root_of(state[..., terms:], variances)
            yield _Ahead(before[..., :terms], drift[..., :terms], state[..., :terms], root)

    @functools.cached_property
    def _origins(self) -> dict[Any, Origin]:
        origins = {}
        for name, own in self._problem.series.items():
            draws = self._problem.own_draws(self._posterior, name).isel(time=[-1])
            flat = own.to_model_units(
                {key: v.to_numpy().reshape(self._count, *v.shape[2:]) for key, v in draws.items()}
            )
            latest = {key: value[..., -1] if "time" in draws[key].dims else value for key, value in flat.items()}
            state = np.hstack([latest["beta"], latest["impact_beta"]])
            origins[name] = Origin(latest, state, None, np.zeros(self._count))  # type: ignore[arg-type]
        return origins


def root_of(impact: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A √D, from impacts that end in the axes (series, all shocks but the last)."""
    below = np.tril(np.concatenate([impact, np.zeros((*impact.shape[:-1], 1))], axis=-1), -1)
    return (below + np.eye(below.shape[-1])) * np.sqrt(variance)[..., None, :]


def _log_densities(mean: np.ndarray, root: np.ndarray, y: np.ndarray) -> np.ndarray:
    terms = np.zeros(mean.shape[:2])
    for period, values in enumerate(y.T):
        if (seen := ~np.isnan(values)).any():
            with np.errstate(all="ignore"):
                # A triangular root of the covariance of those seen, which cannot fail as a Cholesky factor can.
                own = np.swapaxes(np.linalg.qr(np.nan_to_num(root[:, period, seen]).mT, mode="r"), 1, 2)
                errors = values[seen] - mean[:, period, seen]
                for number in range(seen.sum()):
                    shock = errors[:, number] / own[:, number, number]
                    errors = errors - own[:, :, number] * shock[:, None]
                    terms[:, period] -= (np.log(2 * np.pi * own[:, number, number] ** 2) + shock**2) / 2
    return terms
