"""The kinds of `fit.plot`: which draws go into which figure."""

import functools
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.plots import chains, paths
from tvp_models.plots.options import DATES, Options, Plot, Plots, with_parts
from tvp_models.results.joint_fit import JointFit
from tvp_models.results.sampled_fit import SampledFit
from tvp_models.results.series_fit import SeriesFit
from tvp_models.results.summary import parameter_draws, shortest_interval, without_local_variances

_MOST_PARAMETERS = 24

Drawn = TypeVar("Drawn", contravariant=True)


class Kind(NamedTuple, Generic[Drawn]):
    """A `Plot` of any fit to which it `applies`."""

    caption: str
    draw: Callable[[Drawn, Options], Figure]
    applies: Callable[[Drawn], object] = lambda fit: True
    refuses: tuple[str, ...] = ()
    keeps_levels: Callable[[Drawn], bool] = lambda fit: False


def available(kinds: Mapping[str, Kind[Drawn]], fit: Drawn) -> Plots:
    return {
        name: Plot(kind.caption, functools.partial(kind.draw, fit), kind.refuses, kind.keeps_levels(fit))
        for name, kind in kinds.items()
        if kind.applies(fit)
    }


def has(variable: str) -> Callable[[SampledFit], bool]:
    return lambda fit: variable in fit.posterior


def has_errors(fit: SeriesFit) -> bool:
    return fit.bound.ssm.volatility.has_noise


def volatility_panel(fit: SeriesFit) -> paths.Panel:
    sd = fit.predictor.labelled(np.sqrt(fit.predictor.noise_variance()), fit.posterior.indexes["time"])
    title = "Scale of the errors" if "df" in fit.posterior else "Standard deviation of the errors"
    return paths.Panel(sd, title, ["volatility", fit.bound.design.target])


def one_path(fit: SeriesFit, draws: xr.DataArray, title: str, options: Options) -> Figure:
    return paths.panels([paths.Panel(draws, title, [fit.bound.design.target])], options)


def hpd_intervals(draws: xr.DataArray, options: Options) -> np.ndarray:
    """Those of `summary`, after the median."""
    ordered = np.sort(draws.to_numpy().reshape(-1, draws.shape[-1]), axis=0)
    ends = [end for level in options.levels_or(()) for end in shortest_interval(ordered, level)]
    return np.array([ordered[len(ordered) // 2], *ends])


def _learned(fit: SampledFit) -> pd.DataFrame:
    """The diagnostics of the parameters whose draws differ."""
    constant = {name for name, values in fit.posterior.items() if "time" not in values.dims}
    table = fit.diagnostics().dropna(subset="ess")
    return table[[name.partition("[")[0] in constant for name in table.index]]


def _usual(fit: SampledFit) -> pd.Index:
    """Of very many parameters, the ones that mix worst."""
    ess = without_local_variances(_learned(fit))["ess"]
    ess = ess[~ess.index.str.contains("included[", regex=False)]
    return ess.index[ess.index.isin(ess.nsmallest(_MOST_PARAMETERS).index)]


def _of_parameters(draw: Callable[..., Figure], fit: SampledFit, options: Options) -> Figure:
    names = options.pick(_learned(fit).index if options.terms else _usual(fit), with_parts)
    draws = parameter_draws(fit.posterior).sel(parameter=names)
    return draw(draws, options, hpd_intervals(draws, options))


def _has_parameters(fit: SampledFit) -> bool:
    return len(_usual(fit)) > 0


def _fitted(fit: SeriesFit, options: Options) -> Figure:
    return paths.fitted(fit.fitted_draws(), fit.bound.design.series, options)


def _fitted_series(fit: JointFit, options: Options) -> Figure:
    centre, observed = fit.fitted_draws(), fit.bound.observed
    names = options.series_among(fit.bound.series)
    panels = [paths.Panel(centre.sel(series=name), str(name), [name], observed=observed[name]) for name in names]
    return paths.panels(panels, options)


FITTED = Kind("Fitted values", _fitted)
CHAINS: dict[str, Kind[SampledFit]] = {
    "density": Kind("Posterior densities", functools.partial(_of_parameters, chains.densities), _has_parameters, DATES),
    "trace": Kind("Traces", functools.partial(_of_parameters, chains.traces), _has_parameters, DATES, lambda fit: True),
}
JOINT: dict[str, Kind[JointFit]] = {"fitted": Kind("Fitted values", _fitted_series), **CHAINS}
