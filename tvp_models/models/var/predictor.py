"""What the draws of a VAR say about y."""

import functools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import random

from tvp_models.inference.prediction import Origin, next_variables
from tvp_models.models.var.bound import BoundVar
from tvp_models.models.var.gaps import IMPUTED
from tvp_models.numerics.random_numbers import make_key
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.results.forecast import Forecast
from tvp_models.results.joint_forecast import JointForecast
from tvp_models.results.predictive import Details
from tvp_models.results.predictor import Predictor
from tvp_models.runtime import double_precision


class _Ahead(NamedTuple):
    """A future period. B is in the model's units."""

    earlier: np.ndarray  # B a period before
    drift: np.ndarray  # the variances of its step
    beta: np.ndarray
    root: np.ndarray  # A √D, in the data's units


class VarPredictor(Predictor):
    bound: BoundVar

    def variable(self, name: str) -> np.ndarray:
        return self.pooled(self._dataset[name])

    def roots(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A √D, with the axes (draws, time, series, shock)."""
        impact = np.moveaxis(self.variable("impact_beta")[..., rows], -1, 1)
        log_variance = np.moveaxis(self.variable("log_variance")[..., rows], -1, 1)
        floors = np.array([equation.arrays.noise_floor for equation in self.bound.series.values()])
        return root_of(impact, np.exp(log_variance) + floors * self.bound.scale**2)

    def in_sample(self, seed: int) -> tuple[xr.DataArray, xr.DataArray]:
        """Draws of y's mean given its lags, and of y, which in a gap is its imputation. NaN where a lag is empty."""
        centre, roots, index = self.fitted_draws(), self.roots(), self.bound.index
        errors = np.einsum("ntsj,ntj->nst", roots, np.random.default_rng(seed).standard_normal(roots.shape[:3]))
        return self.labelled(centre, index), self.labelled(self._with_imputed(centre + errors), index)

    def log_likelihood(self) -> np.ndarray:
        """Of each row's series together, given the paths, with the shape (draws, time)."""
        errors, roots = (self.bound.y - self.fitted_draws()).mT, self.roots()
        # A missing series takes no part: its row of the covariance becomes that of a standard normal at zero.
        seen = ~np.isnan(errors[0])
        covariance = np.where(seen[:, :, None] & seen[:, None, :], roots @ roots.swapaxes(2, 3), np.eye(seen.shape[1]))
        roots = np.where(seen.all(1)[:, None, None], roots, np.eye(seen.shape[1]))
        roots[:, ~seen.all(1)] = np.linalg.cholesky(covariance[:, ~seen.all(1)])
        shocks = np.linalg.solve(roots, np.nan_to_num(errors)[..., None])[..., 0]
        by_series = -(seen * np.log(2 * np.pi) + shocks**2) / 2 - np.log(np.diagonal(roots, axis1=2, axis2=3))
        is_fitted = ~np.all([np.isnan(design.y) for design in self.bound.designs.values()], axis=0)
        return np.where(is_fitted, by_series.sum(2), np.nan)

    def forecast(self, horizon: int | None, data: object, seed: int, dates: Collection[object] | None) -> JointForecast:
        bound, design = self.bound, self.bound.first.design
        index, wanted = bound.future_dates(horizon, data, dates, self.draw_count)
        recent = design.frame[list(bound.series)].to_numpy()[-bound.lags :]
        lags = self._with_imputed(np.tile(recent.T, (self.draw_count, 1, 1)))[..., ::-1].mT.reshape(self.draw_count, -1)
        rng, rows = np.random.default_rng(seed), []
        parts: dict[str, list[np.ndarray]] = {name: [] for name in bound.series}
        in_parts = self.has_room_for(len(parts) * len(design.terms), wanted.sum())
        for ahead, is_wanted in zip(self._coefficients_ahead(len(index), seed), wanted, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                ones = np.ones((self.draw_count, len(design.terms) - recent.size))
                x = bound.first.scaling.x_to_model(np.hstack([ones, lags]))[:, None]
                mean, y = (bound.centre + bound.scale * (beta * x).sum(2) for beta in (ahead.earlier, ahead.beta))
                y += np.einsum("nsj,nj->ns", ahead.root, rng.standard_normal(mean.shape))
                # With B's last step integrated out, the density stays smooth where the errors are tiny.
                drift_sd = bound.scale * np.sqrt((ahead.drift * x**2).sum(2))
                rows.append((y, mean, np.dstack([ahead.root, drift_sd[..., None] * np.eye(mean.shape[1])])))
                for number, (name, equation) in enumerate(bound.series.items() if in_parts and is_wanted else ()):
                    beta = equation.to_data_units({"beta": ahead.beta[:, number, :, None]})["beta"][..., 0]
                    parts[name].append(beta * np.hstack([ones, lags]))
            lags = np.hstack([np.where(np.isnan(y), np.inf, y), lags])[:, : recent.size]
        y, mean, root = (np.stack(part, axis=1)[:, wanted] for part in zip(*rows, strict=True))
        draws = self.labelled(y.swapaxes(1, 2), index[wanted])
        has_mean = all(ssm.state_equation.has_predictive_mean for ssm in bound.stacked.ssms)
        marginals = {
            name: Forecast(
                draws.sel(series=name, drop=True).rename(name),
                NormalMixture(mean[..., number], (root[..., number, :] ** 2).sum(-1)),
                bound.observed[name],
                seed,
                has_mean,
                details=Details(contributions=self.contributions(parts[name], design.terms, index[wanted])),
            )
            for number, name in enumerate(bound.series)
        }
        return JointForecast(marginals, functools.partial(_log_densities, mean, root), seed)

    def fitted_draws(self) -> np.ndarray:
        """B x, with the axes (draws, series, time)."""
        x = self.bound.regressors(self._imputed)
        return np.einsum("...skt,...tk->...st", self.variable("beta"), x)

    @property
    def _imputed(self) -> dict[str, np.ndarray]:
        return {} if self.bound.gaps is None else {IMPUTED: self.variable(IMPUTED)}

    def _with_imputed(self, y: np.ndarray) -> np.ndarray:
        """It writes into y, which has the axes (draws, series, time) and ends in the last row."""
        if (gaps := self.bound.gaps) is not None:
            rows = gaps.row + y.shape[2] - len(self.bound.index)
            y[:, gaps.series[rows >= 0], rows[rows >= 0]] = self._imputed[IMPUTED][:, rows >= 0]
        return y

    def _coefficients_ahead(self, periods: int, seed: int) -> Iterator[_Ahead]:
        bound, origins, terms = self.bound, dict(self._origins), len(self.bound.first.design.terms)
        for period in range(periods):
            equations = []
            for number, (name, equation) in enumerate(bound.series.items()):
                with double_precision():
                    key, earlier = random.fold_in(random.fold_in(make_key(seed), period), number), origins[name].state
                    x = np.zeros(earlier.shape)
                    origins[name], step, variance = next_variables(equation.ssm, key, origins[name], x, equation.arrays)
                    equations.append([np.asarray(p) for p in (earlier, step.variance, origins[name].state, variance)])
            before, drift, state, variances = (np.stack(part, axis=1) for part in zip(*equations, strict=True))
            root = bound.scale[:, None] * root_of(state[..., terms:], variances)
            yield _Ahead(before[..., :terms], drift[..., :terms], state[..., :terms], root)

    @functools.cached_property
    def _origins(self) -> dict[str, Origin]:
        origins = {}
        for name, equation in self.bound.series.items():
            draws = self.bound.draws_of(self._dataset, name).isel(time=[-1])
            flat = equation.to_model_units({str(key): self.pooled(values) for key, values in draws.items()})
            latest = {key: value[..., -1] if "time" in draws[key].dims else value for key, value in flat.items()}
            state = np.hstack([latest["beta"], latest["impact_beta"]])
            with double_precision():
                origins[name] = Origin(*jax.device_put((latest, state, None, np.zeros(self.draw_count))))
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
                lower = np.swapaxes(np.linalg.qr(np.nan_to_num(root[:, period, seen]).mT, mode="r"), 1, 2)
                errors = values[seen] - mean[:, period, seen]
                for number in range(seen.sum()):
                    shock = errors[:, number] / lower[:, number, number]
                    errors = errors - lower[:, :, number] * shock[:, None]
                    terms[:, period] -= (np.log(2 * np.pi * lower[:, number, number] ** 2) + shock**2) / 2
    return terms
