"""The kinds of `fit.plot`: which draws go into which figure."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.plots import chains, paths
from tvp_models.plots.options import DATES, Options, Plot, Plots, with_parts
from tvp_models.results.summary import parameter_draws, shortest_interval, without_local_variances

_MOST_PARAMETERS = 24


class Kind(NamedTuple):
    """A `Plot` of any fit to which it `applies`."""

    caption: str
    draw: Callable[[Any, Options], Figure]
    applies: Callable[[Any], Any] = lambda fit: True
    refuses: tuple[str, ...] = ()
    keeps_levels: Callable[[Any], bool] = lambda fit: False


def available(kinds: Mapping[str, Kind], fit: Any) -> Plots:
    return {
        name: Plot(kind.caption, functools.partial(kind.draw, fit), kind.refuses, kind.keeps_levels(fit))
        for name, kind in kinds.items()
        if kind.applies(fit)
    }


def has(variable: str) -> Callable[[Any], bool]:
    return lambda fit: variable in fit.posterior


def has_errors(fit: Any) -> bool:
    return fit.bound.ssm.volatility.has_noise


def volatility_panel(fit: Any) -> paths.Panel:
    sd = fit.predictor.labelled(np.sqrt(fit.predictor.noise_variance()), fit.posterior.indexes["time"])
    title = f"{'Scale' if 'df' in fit.posterior else 'Standard deviation'} of the errors"
    return paths.Panel(sd, title, ["volatility", fit._observed.name])


def one_path(fit: Any, draws: xr.DataArray, title: str, options: Options) -> Figure:
    return paths.panels([paths.Panel(draws, title, [fit._observed.name])], options)


def hpd_intervals(draws: xr.DataArray, options: Options) -> np.ndarray:
    """Those of `summary`, after the median."""
    ordered = np.sort(draws.to_numpy().reshape(-1, draws.shape[-1]), axis=0)
    ends = [end for level in options.levels_or(()) for end in shortest_interval(ordered, level)]
    return np.array([ordered[len(ordered) // 2], *ends])


def _learned(fit: Any) -> pd.DataFrame:
    """The diagnostics of the parameters whose draws differ."""
    constant = {name for name, values in fit.posterior.items() if "time" not in values.dims}
    table = fit._diagnostics.dropna(subset="ess")
    return table[[name.partition("[")[0] in constant for name in table.index]]


def _usual(fit: Any) -> pd.Index:
    """Of very many parameters, the ones that mix worst."""
    ess = without_local_variances(_learned(fit))["ess"]
    ess = ess[~ess.index.str.contains("included[", regex=False)]
    return ess.index[ess.index.isin(ess.nsmallest(_MOST_PARAMETERS).index)]


def _of_parameters(draw: Callable[..., Figure], fit: Any, options: Options) -> Figure:
    names = options.pick(_learned(fit).index if options.terms else _usual(fit), with_parts)
    draws = parameter_draws(fit.posterior).sel(parameter=names)
    return draw(draws, options, hpd_intervals(draws, options))


def _has_parameters(fit: Any) -> bool:
    return len(_usual(fit)) > 0


def _fitted_series(fit: Any, options: Options) -> Figure:
    centre, observed = fit.fitted_draws(), fit.bound.observed
    names = options.series_among(fit.bound.series)
    return paths.panels(
        [paths.Panel(centre.sel(series=name), str(name), [name], observed=observed[name]) for name in names], options
    )


FITTED = Kind("Fitted values", lambda fit, options: paths.fitted(fit.fitted_draws(), fit._observed, options))
CHAINS = {
    "density": Kind("Posterior densities", functools.partial(_of_parameters, chains.densities), _has_parameters, DATES),
    "trace": Kind("Traces", functools.partial(_of_parameters, chains.traces), _has_parameters, DATES, lambda fit: True),
}
JOINT = {"fitted": Kind("Fitted values", _fitted_series), **CHAINS}
