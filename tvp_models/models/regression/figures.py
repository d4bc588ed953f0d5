"""The kinds of `fit.plot` for a regression."""

from typing import Any

from matplotlib.figure import Figure

from tvp_models.plots import paths
from tvp_models.results.figures import CHAINS, FITTED, Kind, has, has_errors, volatility_panel


def _coefficients(fit: Any) -> Figure:
    beta = fit.posterior["beta"]
    verdicts = fit.verdicts()["verdict"]
    return paths.panels([paths.Panel(beta.sel(term=term), term, verdict) for term, verdict in verdicts.items()])


def _volatility(fit: Any) -> Figure:
    panels = [volatility_panel(fit)]
    for term in fit._bound.terms[len(fit._bound.design.terms) :]:
        panels.append(paths.Panel(fit.posterior["beta"].sel(term=term), "γ: the effect of the variance on the mean"))
    return paths.panels(panels)


def _changes(fit: Any) -> Figure:
    return paths.panels(paths.by_label(fit.posterior["beta"].diff("time"), "Change in "))


REGRESSION = {
    "coefficients": Kind("Coefficient paths", _coefficients),
    "changes": Kind("When each coefficient moved", _changes, has("drift_sd")),
    "volatility": Kind("Volatility", _volatility, has_errors),
    "fitted": FITTED,
    **CHAINS,
}
