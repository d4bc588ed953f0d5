"""The kinds of `fit.plot` for a mixed-frequency model."""

import numpy as np
from matplotlib.figure import Figure

from tvp_models.models.mixed.fit import MixedFrequencyFit
from tvp_models.models.structural.figures import STRUCTURAL
from tvp_models.plots import paths
from tvp_models.plots.options import Options
from tvp_models.results.figures import CHAINS, Kind

_OF_THE_FINE_MODEL = ("components", "coefficients", "size", "dynamic_regression", "seasons", "holidays", "changes")


def _fine(fit: MixedFrequencyFit, options: Options) -> Figure:
    periods, observed = fit.bound.periods, fit.bound.design.series
    per_row = observed / periods.cumulate(np.ones(len(observed)))
    average = per_row.groupby(periods.period).transform("max")  # in all rows of its period
    title, remark = f"{observed.name} in each row", "dots: the period's average"
    return paths.panels([paths.Panel(fit.posterior["fine"], title, [observed.name], remark, average)], options)


def _totals(fit: MixedFrequencyFit, options: Options) -> Figure:
    closing, observed = fit.bound.periods.whole, fit.bound.design.series
    expected = fit.posterior_predictive().isel(time=closing)
    title, remark = f"{observed.name} in each {fit.bound.period}", "the signal's total, with fresh noise"
    return paths.panels([paths.Panel(expected, title, [observed.name], remark, observed[closing])], options)


MIXED: dict[str, Kind[MixedFrequencyFit]] = {
    "fine": Kind("The fine series", _fine),
    "totals": Kind("The totals", _totals),
    **{name: STRUCTURAL[name] for name in _OF_THE_FINE_MODEL},
    **CHAINS,
}
