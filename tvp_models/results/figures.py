"""The kinds of `fit.plot`: which draws go into which figure."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.plots import chains, paths
from tvp_models.results.summary import parameter_draws, without_local_variances

if TYPE_CHECKING:
    from tvp_models.results.fit import Fit

_MOST_PARAMETERS = 24


class Kind(NamedTuple):
    needs: str  # a posterior variable
    caption: str
    draw: Callable[["Fit"], Figure]


def _coefficients(fit: "Fit") -> Figure:
    beta = fit.posterior["beta"]
    verdicts = fit.verdicts()["verdict"]
    return paths.panels([paths.Panel(beta.sel(term=term), term, verdict) for term, verdict in verdicts.items()])


def _volatility(fit: "Fit") -> Figure:
    sd = fit._predictor.labelled(np.sqrt(fit._predictor.noise_variance()), fit.posterior.indexes["time"])
    panels = [paths.Panel(sd, "Standard deviation of the errors")]
    for term in fit._problem.terms[len(fit._problem.design.terms) :]:
        panels.append(paths.Panel(fit.posterior["beta"].sel(term=term), "γ: the effect of the variance on the mean"))
    return paths.panels(panels)


def _changes(fit: "Fit") -> Figure:
    changes = fit.posterior["beta"].diff("time")
    return paths.panels([paths.Panel(changes.sel(term=term), f"Change in {term}") for term in fit._problem.terms])


def _fitted(fit: "Fit") -> Figure:
    design = fit._problem.design
    return paths.fitted(fit._signal(), pd.Series(design.observed, design.index, name=design.target))


def _parameters(fit: "Fit") -> xr.DataArray:
    """Those that were learned; of very many, the ones that mix worst."""
    draws = parameter_draws(fit.posterior)
    ess = without_local_variances(fit.diagnostics().loc[draws.indexes["parameter"]])["ess"].dropna()
    return draws.sel(parameter=list(ess.index[ess.index.isin(ess.nsmallest(_MOST_PARAMETERS).index)]))


FIGURES = {
    "coefficients": Kind("beta", "Coefficient paths", _coefficients),
    "changes": Kind("drift_sd", "When each coefficient moved", _changes),
    "volatility": Kind("beta", "Volatility", _volatility),
    "fitted": Kind("beta", "Fitted values", _fitted),
    "density": Kind("beta", "Posterior densities", lambda fit: chains.densities(_parameters(fit))),
    "trace": Kind("beta", "Traces", lambda fit: chains.traces(_parameters(fit))),
}
