"""The kinds of `fit.plot` for a structural model."""

import math
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from tvp_models.components.base import Component
from tvp_models.components.holiday_effects import HolidayEffects
from tvp_models.components.seasons import Cycle
from tvp_models.errors import DataError
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.models.structural.season_names import season_names
from tvp_models.plots import effects, paths, style
from tvp_models.plots.options import DATES, Options
from tvp_models.results.figures import CHAINS, FITTED, Kind, has, has_errors, one_path, volatility_panel
from tvp_models.results.summary import pooled

_MOST_LAGS = 40
_MOST_DRAWS = 400  # of those that take a filter pass or a sort each
_FEWEST_RESIDUALS = 3
_MOST_TERMS = 30
_MOST_PREDICTORS = 5
_LEAST_INCLUSION = 0.1

Part = TypeVar("Part", bound=Component)


def _of_kind(fit: StructuralFit, kind: type[Part]) -> list[Part]:
    return [component for component in fit.bound.structure.components if isinstance(component, kind)]


def _components(fit: StructuralFit, options: Options) -> Figure:
    panels = paths.by_label(fit.posterior["contribution"])
    if "slope" in fit.posterior:
        panels.append(paths.Panel(fit.posterior["slope"], "slope of the trend", ["slope"]))
    return paths.panels(panels, options, columns=1)


def _some_residuals(fit: StructuralFit, options: Options) -> np.ndarray:
    options.pick([fit.bound.design.target])
    rows = options.rows(fit.posterior.indexes["time"])
    draws = fit.residual_draws().to_numpy().reshape(-1, len(rows))
    draws = draws[:: math.ceil(len(draws) / _MOST_DRAWS), rows]
    if options.has_dates and (~np.isnan(draws).any(0)).sum() < _FEWEST_RESIDUALS:
        raise DataError(f"This plot needs {_FEWEST_RESIDUALS} observed rows between start and end. Widen the range.")
    return draws


def _autocorrelation(fit: StructuralFit, options: Options) -> Figure:
    residuals, levels = _some_residuals(fit, options), options.levels_or()
    seen = ~np.isnan(residuals).any(0)
    centred = np.where(seen, residuals - residuals[:, seen].mean(1, keepdims=True), 0)
    lags = np.arange(1, min(_MOST_LAGS, max(len(seen) // 4, 2)) + 1)
    products = np.stack([(centred[:, lag:] * centred[:, :-lag]).sum(1) for lag in lags], axis=1)
    correlations = products / (centred**2).sum(1, keepdims=True)
    (axes,) = grid = style.grid(options, 1, 1, 3.0)
    style.whiskers(axes, lags, style.band_quantiles(correlations, levels), levels)
    limit = 1.96 / np.sqrt(seen.sum())
    axes.axhspan(-limit, limit, color=style.GREY, alpha=0.12, linewidth=0, label="white noise, 95%")
    axes.set_xlabel("lag", fontsize=8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xmargin(0.02)
    style.title(axes, "Autocorrelation of the residuals")
    return style.finish(options, grid)


def _normal_quantiles(fit: StructuralFit, options: Options) -> Figure:
    residuals, levels = _some_residuals(fit, options), options.levels_or()
    ordered = np.sort(residuals[:, ~np.isnan(residuals).any(0)], axis=1)
    normal = ndtri((np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1])
    (axes,) = grid = style.grid(options, 1, 1, 4.0)
    style.bands(axes, normal, style.band_quantiles(ordered, levels), levels)
    axes.plot(normal, ordered.mean() + ordered.std() * normal, "--", color=style.INK, linewidth=0.8, label="normal")
    axes.set_xlabel("standard normal quantile", fontsize=8)
    style.title(axes, "Sorted residuals")
    return style.finish(options, grid)


def _as_paths(fit: StructuralFit, draws: np.ndarray) -> xr.DataArray:
    """Without the first rows, whose errors are huge while the initial states are still unknown."""
    draws = np.where(fit.predictor.diffuse_rows(), np.nan, draws)
    return xr.DataArray(draws[None], {"time": fit.posterior.indexes["time"]}, ("chain", "draw", "time"))


def _prediction_errors(fit: StructuralFit, options: Options) -> Figure:
    errors, _ = fit.predictor.one_step_errors(_MOST_DRAWS)
    return one_path(fit, _as_paths(fit, errors), "One-step errors", options)


def _one_step(fit: StructuralFit, options: Options) -> Figure:
    errors, sds = fit.predictor.one_step_errors(_MOST_DRAWS)
    draws = fit.bound.design.y - errors + sds * np.random.default_rng(fit.seed).standard_normal(sds.shape)
    return paths.fitted(_as_paths(fit, draws), fit.bound.design.series, options, "one-step forecasts")


def _coefficients(fit: StructuralFit, options: Options) -> Figure:
    """A spike and slab shows its probabilities of inclusion, unless intervals are asked for."""
    table = fit.coefficients()
    table = table.loc[options.pick(table.index, most=_MOST_TERMS)]
    if "included" in fit.posterior and options.levels is None:
        return effects.inclusion(table["inclusion"], table["p_positive_if_included"], options)
    draws = pooled(fit.posterior["coefficient"])[table.index]
    return effects.intervals([effects.Group(draws, "Coefficients")], options)


def _predictors(fit: StructuralFit, options: Options) -> Figure:
    design = fit.bound.design
    table = fit.coefficients().drop(index="Intercept", errors="ignore")
    likely = table.index[table["inclusion"] >= min(_LEAST_INCLUSION, table["inclusion"].max())]
    table = table.loc[options.pick(table.index if options.terms else likely, most=_MOST_PREDICTORS)]
    x = pd.DataFrame(design.x, design.index, design.terms)
    signed = {}
    for term, row in table.iterrows():
        sign, values = ("−", -x[term]) if row["mean"] < 0 else ("", x[term])
        signed[f"{sign}{term} ({row['inclusion']:.2f})"] = values
    return effects.predictors(design.series, pd.DataFrame(signed), options)


def _dynamic_regression(fit: StructuralFit, options: Options) -> Figure:
    names = [f"{component.key}_coefficient" for component in fit.bound.dynamic]
    return paths.panels([panel for name in names for panel in paths.by_label(fit.posterior[name])], options)


def _seasons(fit: StructuralFit, options: Options) -> Figure:
    index = fit.posterior.indexes["time"]
    shown = np.flatnonzero(options.rows(index))
    cycles = {}
    for cycle in options.pick(_of_kind(fit, Cycle), lambda cycle: [cycle.label]):
        counter = cycle.counter(fit.bound.design.clock())
        counts, first_rows = np.unique(counter[shown], return_index=True)
        seasons = counts % len(cycle.season_names())
        added = fit.posterior["contribution"].sel(component=cycle.label)
        draws = pooled(added.isel(time=shown[first_rows])).to_numpy()
        names = season_names(index, counter, cycle.season_names())
        cycles[cycle.label] = {name: draws[:, seasons == season] for season, name in names.items()}
    return effects.seasons(cycles, options)


def _holidays(fit: StructuralFit, options: Options) -> Figure:
    parts = _of_kind(fit, HolidayEffects)
    groups = [effects.Group(pooled(fit.posterior[part.coefficient_name]), part.label, [part.label]) for part in parts]
    return effects.intervals(groups, options)


def _size(fit: StructuralFit, options: Options) -> Figure:
    return effects.sizes(fit.model_size(), options)


def _has_predictors(fit: StructuralFit) -> bool:
    return bool(set(fit.bound.design.terms) - {"Intercept"})


def _changing(fit: StructuralFit) -> list[str]:
    return [drift.path for drift in fit.bound.structure.layout.drifts if drift.prior.changes_in_time]


def _changes(fit: StructuralFit, options: Options) -> Figure:
    prefix = "Sd of the innovation of "
    panels = [panel for name in _changing(fit) for panel in paths.by_label(fit.posterior[name], prefix)]
    return paths.panels(panels, options)


def _volatility(fit: StructuralFit, options: Options) -> Figure:
    return paths.panels([volatility_panel(fit)], options)


STRUCTURAL: dict[str, Kind[StructuralFit]] = {
    "components": Kind("Components", _components),
    "fitted": FITTED,
    "coefficients": Kind("Coefficients", _coefficients, has("coefficient"), DATES, keeps_levels=has("included")),
    "size": Kind("Model size", _size, has("included"), ("terms", "levels", *DATES, "common_scale")),
    "predictors": Kind("Predictors", _predictors, _has_predictors, ("levels",)),
    "dynamic_regression": Kind("Drifting coefficients", _dynamic_regression, lambda fit: fit.bound.dynamic),
    "seasons": Kind("Season by season", _seasons, lambda fit: _of_kind(fit, Cycle)),
    "holidays": Kind("Holiday effects", _holidays, lambda fit: _of_kind(fit, HolidayEffects), DATES),
    "changes": Kind("When the states moved", _changes, _changing),
    "volatility": Kind("Volatility", _volatility, has("log_variance")),
    "residuals": Kind("Residuals", lambda fit, options: one_path(fit, fit.residual_draws(), "Residuals", options)),
    "acf": Kind("Autocorrelation of the residuals", _autocorrelation),
    "qq": Kind("Residuals against the normal", _normal_quantiles),
    "prediction_errors": Kind("One-step errors", _prediction_errors, has_errors),
    "one_step": Kind("One-step forecasts", _one_step, has_errors),
    **CHAINS,
}
