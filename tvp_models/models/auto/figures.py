"""The kinds of `fit.plot` for an average of structural models."""

from typing import Any

from matplotlib.figure import Figure

from tvp_models.plots import paths
from tvp_models.plots.options import Options
from tvp_models.results.figures import FITTED, Kind, one_path


def _components(fit: Any, options: Options) -> Figure:
    trend, *others = paths.by_label(fit.posterior["contribution"])
    trend = trend if fit._design.terms else trend._replace(observed=fit._observed)
    return paths.panels([trend, *others], options, columns=1)


def _residuals(fit: Any, options: Options) -> Figure:
    return one_path(fit, -fit.fitted_draws() + fit._design.observed, "Residuals", options)


AUTO = {"components": Kind("Components", _components), "fitted": FITTED, "residuals": Kind("Residuals", _residuals)}
