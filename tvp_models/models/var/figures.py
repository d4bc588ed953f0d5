"""The kinds of `fit.plot` for a VAR."""

import itertools
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvp_models.data.calendar import label
from tvp_models.models.var.fit import VARFit
from tvp_models.models.var.responses import covariances, labelled_responses, variance_shares
from tvp_models.plots import paths, style
from tvp_models.plots.options import Options
from tvp_models.results.figures import JOINT, Kind

_MOST_IN_A_GRID, _MOST_COLUMNS = 4, 6
_DRAWS_FOR_A_MEAN = 400
_HORIZON = 20


def response_figure(
    fit: VARFit, options: Options, dates: object, horizon: int = _HORIZON, unit: bool = False
) -> Figure:
    """A row for each responding series, and a column for each shock."""
    names, levels = options.series_among(fit.bound.series, _MOST_IN_A_GRID), options.levels_or((0.68,))
    pairs = options.pick(itertools.product(names, names), lambda pair: [pair[0], f"{pair[1]} -> {pair[0]}"])
    draws = labelled_responses(fit.predictor, dates, horizon, unit)
    bands = f", with {' and '.join(map(style.percent, levels))}" if levels else ""
    grid = style.grid(options, len(pairs), min(len(names), _MOST_COLUMNS), 1.9 if len(pairs) > 1 else 3.2)
    for axes, (series, shock) in zip(grid, pairs, strict=True):
        for number, date in enumerate(draws.indexes["date"]):
            quantiles = style.band_quantiles(draws.isel(date=number).sel(shock=shock, series=series), levels)
            line, horizons = style.line(number), np.arange(quantiles.shape[1])
            axes.plot(horizons, quantiles[0], linewidth=1.3, label=label(date) + bands, **line)
            for lower, upper, look in style.shades(levels, quantiles):
                axes.fill_between(horizons, lower, upper, color=line["color"], alpha=0.75 * look["alpha"], linewidth=0)
        style.zero_line(axes)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 4, 5, 10]))
        style.title(axes, f"{shock} → {series}")
    return style.finish(options, grid, legend_columns=3)


def decomposition_figure(fit: VARFit, options: Options, horizon: int = _HORIZON) -> Figure:
    shocks = list(fit.bound.series)
    rows = np.flatnonzero(options.rows(fit.bound.index)).tolist()
    names = options.pick(options.series_among(shocks))
    some_draws = slice(None, None, math.ceil(fit.predictor.draw_count / _DRAWS_FOR_A_MEAN))
    by_row = [variance_shares(fit.predictor, row, horizon, some_draws)[..., -1].mean(0) for row in rows]
    shares = np.stack(by_row, axis=-1)
    grid = style.grid(options, len(names), 1 if len(names) < 4 else 2, 2.0)
    colours = colormaps["viridis"](np.linspace(0.15, 0.9, len(shocks)))
    labels = [style.text(f"{shock} shock") for shock in shocks]
    for axes, series in zip(grid, names, strict=True):
        time = style.time_axis(axes, fit.bound.index[rows])
        axes.stackplot(time, shares[shocks.index(series)], labels=labels, colors=colours, linewidth=0)
        axes.set_ylim(0, 1)
        style.title(axes, str(series), f"shares of the variance at horizon {horizon}")
    return style.finish(options, grid, legend_columns=4)


def _responses_over_time(fit: VARFit, options: Options) -> Figure:
    index = fit.bound.index[options.rows(fit.bound.index)]
    return response_figure(fit, options, index[[0, len(index) // 2, -1]])


def _coefficients(fit: VARFit, options: Options) -> Figure:
    beta, names = fit.posterior["beta"], options.series_among(fit.bound.series, _MOST_IN_A_GRID)
    panels = [
        paths.Panel(beta.sel(series=name, term=term), f"{name}: {term}", [term, name, f"{name}: {term}"])
        for term, name in itertools.product(beta.indexes["term"], names)
    ]
    return paths.panels(panels, options, min(len(names), _MOST_IN_A_GRID))


def _volatility(fit: VARFit, options: Options) -> Figure:
    draws, names = covariances(fit.predictor), options.series_among(fit.bound.series)
    sds = {name: draws.sel(series=name, other=name) ** 0.5 for name in names}
    return paths.panels([paths.Panel(sd, f"Sd of the errors of {name}", [name]) for name, sd in sds.items()], options)


def _correlations(fit: VARFit, options: Options) -> Figure:
    draws = covariances(fit.predictor, correlation=True)
    names = options.series_among(fit.bound.series, _MOST_IN_A_GRID)
    others = names if len(names) > 1 else fit.bound.series
    panels = [
        paths.Panel(draws.sel(series=a, other=b), f"Correlation of {a} and {b}", [a, b, f"{a} and {b}"])
        for place, a in enumerate(names)
        for b in others
        if b not in names[: place + 1]
    ]
    return paths.panels(panels, options)


VAR: dict[str, Kind[VARFit]] = {
    "impulse_responses": Kind("Responses to shocks of one sd", _responses_over_time),
    "variance_decompositions": Kind("Variance decompositions", decomposition_figure, refuses=("levels",)),
    "coefficients": Kind("Coefficient paths", _coefficients),
    "volatility": Kind("Volatility", _volatility),
    "correlations": Kind("Correlations of the errors", _correlations),
    **JOINT,
}
