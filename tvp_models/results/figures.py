"""The kinds of `fit.plot`: which draws go into which figure."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.plots import chains, paths
from tvp_models.results.display import Figures
from tvp_models.results.summary import parameter_draws, without_local_variances

_MOST_PARAMETERS = 24


class Kind(NamedTuple):
    caption: str
    draw: Callable[[Any], Figure]
    applies: Callable[[Any], Any] = lambda fit: True


def available(kinds: Mapping[str, Kind], fit: Any) -> Figures:
    return {
        name: (kind.caption, functools.partial(kind.draw, fit)) for name, kind in kinds.items() if kind.applies(fit)
    }


def has(variable: str) -> Callable[[Any], bool]:
    return lambda fit: variable in fit.posterior


def has_errors(fit: Any) -> bool:
    return fit._bound.posterior.volatility.has_noise


def volatility_panel(fit: Any) -> paths.Panel:
    sd = fit._predictor.labelled(np.sqrt(fit._predictor.noise_variance()), fit.posterior.indexes["time"])
    return paths.Panel(sd, f"{'Scale' if 'df' in fit.posterior else 'Standard deviation'} of the errors")


def _learned(fit: Any) -> list[str]:
    """The parameters that were learned; of very many, the ones that mix worst."""
    ess = without_local_variances(fit.summary())["ess"].dropna()
    ess = ess[~ess.index.str.contains("included[", regex=False)]
    return list(ess.index[ess.index.isin(ess.nsmallest(_MOST_PARAMETERS).index)])


def _parameters(fit: Any) -> xr.DataArray:
    return parameter_draws(fit.posterior).sel(parameter=_learned(fit))


FITTED = Kind("Fitted values", lambda fit: paths.fitted(fit._centre(), fit._observed))
CHAINS = {
    "density": Kind("Posterior densities", lambda fit: chains.densities(_parameters(fit)), _learned),
    "trace": Kind("Traces", lambda fit: chains.traces(_parameters(fit)), _learned),
}
