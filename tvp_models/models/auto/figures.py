"""The kinds of `fit.plot` for an average of structural models."""

from matplotlib.figure import Figure

from tvp_models.models.auto.fit import AutoStructuralFit
from tvp_models.plots import paths
from tvp_models.plots.options import Options
from tvp_models.results.figures import Kind


def _components(fit: AutoStructuralFit, options: Options) -> Figure:
    trend, *others = paths.by_label(fit.posterior["contribution"])
    if not fit.average.design.terms:
        trend = trend._replace(observed=fit.average.design.series)
    return paths.panels([trend, *others], options, columns=1)


def _fitted(fit: AutoStructuralFit, options: Options) -> Figure:
    return paths.fitted(fit.fitted_draws(), fit.average.design.series, options)


def _residuals(fit: AutoStructuralFit, options: Options) -> Figure:
    return paths.panels([paths.Panel(fit.residual_draws(), "Residuals", [fit.average.design.target])], options)


AUTO = {
    "components": Kind("Components", _components),
    "fitted": Kind("Fitted values", _fitted),
    "residuals": Kind("Residuals", _residuals),
}
