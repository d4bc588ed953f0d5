"""The kinds of `fit.plot` for structural models with shared factors."""

from matplotlib.figure import Figure

from tvp_models.models.multivariate.fit import MultivariateFit
from tvp_models.plots import effects, paths
from tvp_models.plots.options import DATES, Options
from tvp_models.results.figures import JOINT, Kind
from tvp_models.results.summary import pooled

_MOST_WITH_COMPONENTS, _MOST_LOADINGS = 3, 60


def _factors(fit: MultivariateFit, options: Options) -> Figure:
    return paths.panels(paths.by_label(fit.posterior["shared_level"], "Factor "), options)


def _loadings(fit: MultivariateFit, options: Options) -> Figure:
    names = options.series_among(fit.bound.series, _MOST_LOADINGS)
    draws, sds = fit.posterior["loading"].sel(series=names), fit.bound.observed[names].std().to_numpy()
    groups = []
    for factor in draws.indexes["factor"]:
        title = f"Loadings on factor {factor}, in sds of each series"
        groups.append(effects.Group(pooled(draws.sel(factor=factor)) / sds, title, [factor, f"Factor {factor}"]))
    return effects.intervals(groups, options)


def _components(fit: MultivariateFit, options: Options) -> Figure:
    panels = [
        panel._replace(terms=[*panel.terms, name])
        for name in options.series_among(fit.bound.series, _MOST_WITH_COMPONENTS)
        for panel in paths.by_label(fit.bound.contributions_to(name, fit.posterior), f"{name}: ")
    ]
    return paths.panels(panels, options, 2)


MULTIVARIATE: dict[str, Kind[MultivariateFit]] = {
    "factors": Kind("Shared levels", _factors),
    "loadings": Kind("Loadings", _loadings, refuses=DATES),
    "components": Kind("Components", _components),
    **JOINT,
}
