"""The kinds of `fit.plot` for structural models with shared factors."""

from typing import Any

from matplotlib.figure import Figure

from tvp_models.plots import effects, paths
from tvp_models.plots.options import DATES, Options
from tvp_models.results.figures import JOINT, Kind
from tvp_models.results.summary import pooled

_MOST_WITH_COMPONENTS, _MOST_LOADINGS = 3, 60


def _factors(fit: Any, options: Options) -> Figure:
    return paths.panels(paths.by_label(fit.posterior["shared_level"], "Factor "), options)


def _loadings(fit: Any, options: Options) -> Figure:
    names = options.series_among(fit.bound.series, _MOST_LOADINGS)
    draws, sds = fit.posterior["loading"].sel(series=names), fit.bound.observed[names].std()
    title = "Loadings on factor {}, in sds of each series"
    groups = [
        effects.Group(
            pooled(draws.sel(factor=number)) / sds.to_numpy(), title.format(number), [number, f"Factor {number}"]
        )
        for number in draws.indexes["factor"]
    ]
    return effects.intervals(groups, options)


def _components(fit: Any, options: Options) -> Figure:
    panels = [
        panel._replace(terms=[*panel.terms, name])
        for name in options.series_among(fit.bound.series, _MOST_WITH_COMPONENTS)
        for panel in paths.by_label(fit._contributions(name), f"{name}: ")
    ]
    return paths.panels(panels, options, 2)


MULTIVARIATE = {
    "factors": Kind("Shared levels", _factors),
    "loadings": Kind("Loadings", _loadings, refuses=DATES),
    "components": Kind("Components", _components),
    **JOINT,
}
