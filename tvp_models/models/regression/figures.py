"""The kinds of `fit.plot` for a regression."""

from matplotlib.figure import Figure

from tvp_models.models.regression.fit import RegressionFit
from tvp_models.plots import chains, paths
from tvp_models.plots.options import DATES, Options
from tvp_models.results.figures import CHAINS, FITTED, Kind, has, has_errors, hpd_intervals, volatility_panel


def _coefficients(fit: RegressionFit, options: Options) -> Figure:
    verdicts = fit.verdicts()["verdict"]
    panels = paths.by_label(fit.posterior["beta"])
    return paths.panels([panel._replace(remark=verdicts[panel.title]) for panel in panels], options)


def _volatility(fit: RegressionFit, options: Options) -> Figure:
    panels = [volatility_panel(fit)]
    title = "γ: the effect of the variance on the mean"
    for term in fit.bound.terms[len(fit.bound.design.terms) :]:
        panels.append(paths.Panel(fit.posterior["beta"].sel(term=term), title, [term]))
    return paths.panels(panels, options)


def _changes(fit: RegressionFit, options: Options) -> Figure:
    return paths.panels(paths.by_label(fit.posterior["beta"].diff("time"), "Change in "), options)


def _drifts_learned(fit: RegressionFit) -> list[str]:
    draws = fit.posterior["theta_sr"]
    is_learned = (draws != draws[0, 0]).any(["chain", "draw"])
    return list(draws.indexes["term"][is_learned.to_numpy()])


def _signed_drifts(fit: RegressionFit, options: Options) -> Figure:
    terms = options.pick(_drifts_learned(fit), lambda term: [term, f"theta_sr[{term}]", "theta_sr"])
    draws = fit.signed_theta_sr().sel(term=terms).rename(term="parameter")
    draws = draws.assign_coords(parameter=[f"±√θ of {term}" for term in terms])
    return chains.densities(draws, options, hpd_intervals(abs(draws), options), signed=True)


REGRESSION: dict[str, Kind[RegressionFit]] = {
    "coefficients": Kind("Coefficient paths", _coefficients),
    "changes": Kind("When each coefficient moved", _changes, has("drift_sd")),
    "volatility": Kind("Volatility", _volatility, has_errors),
    "fitted": FITTED,
    "theta_sr": Kind("The drifts' sds, with a random sign", _signed_drifts, _drifts_learned, DATES),
    **CHAINS,
}
