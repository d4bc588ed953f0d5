"""The kinds of `fit.plot` for the signal models: their forecasts, their tuning, and what they chose."""

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from tvp_models.models.signals.dsc_fit import DSCFit, STSCFit
from tvp_models.models.signals.fit import SignalFit
from tvp_models.models.signals.one_step_fit import OneStepFit
from tvp_models.models.signals.rolling_ar import RollingARFit
from tvp_models.models.signals.tvc_fit import TVCFit
from tvp_models.plots import paths, style
from tvp_models.plots.options import Options
from tvp_models.results.figures import Kind

_MOST_NAMED, _MOST_SHOWN = 40, 5000
_TUNING = {"gamma": "γ: the discount of the candidates' past scores", "psi": "ψ: the size of the pool"}
_DISCOUNTS = {"lambda": "λ: the discount of the coefficients", "kappa": "κ: the discount of the variance"}


def _forecasts(fit: SignalFit, tables: dict[str, pd.DataFrame], options: Options) -> Figure:
    """A panel for each table of one-step forecasts, by its title."""
    tables = {title: options.within(table[table["mean"].ffill().notna()]) for title, table in tables.items()}
    grid, levels = style.grid(options, len(tables), 1, paths.height_for(len(tables))), options.levels_or()
    for axes, (title, table) in zip(grid, tables.items(), strict=True):
        time, reach = style.time_axis(axes, table.index), fit.standard_quantiles(style.probabilities(levels))
        quantiles = table["mean"].to_numpy() + np.outer(reach, np.sqrt(table["variance"]))
        style.bands(axes, time, quantiles, levels, centre="mean")
        axes.plot(time, table["observed"], ".", color=style.INK, markersize=3, label="observed")
        if (flagged := table["look_ahead"]).any():
            shade = axes.fill_between(time, 0, flagged.astype(float), step="mid", transform=axes.get_xaxis_transform())
            shade.set(color=style.GREY, alpha=0.2, linewidth=0, label="saw the future")
        style.title(axes, title)
    return style.finish(options, grid)


def _steps(horizon: int) -> str:
    return "one-step" if horizon == 1 else f"{horizon}-step"


def _one_step(fit: OneStepFit, options: Options) -> Figure:
    (target,) = options.pick(fit.data.columns[:1])
    return _forecasts(fit, {f"{target}: {_steps(fit.model.horizon)} forecasts": fit.forecasts}, options)


def _candidates(fit: TVCFit, options: Options) -> Figure:
    names = options.pick(fit.dataset.indexes["candidate"]) if options.terms else fit.best_candidates().index[:1]
    title = f"{fit.data.columns[0]}: {_steps(fit.model.horizon)} forecasts of"
    return _forecasts(fit, {f"{title} {name}": fit.candidate_table(name) for name in names}, options)


def _tuning(fit: DSCFit, options: Options) -> Figure:
    table = options.within(fit.forecasts[options.pick(_TUNING)].dropna())
    grid = style.grid(options, table.shape[1], 1, 2.0)
    for axes, (name, chosen) in zip(grid, table.items(), strict=True):
        axes.plot(style.time_axis(axes, chosen.index), chosen, ".", color=style.BLUE, markersize=4, clip_on=False)
        style.title(axes, _TUNING[name])
        if name == "psi" and chosen.max() > 20 * chosen.min():
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        elif name == "psi":
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return style.finish(options, grid)


def _pool(fit: DSCFit, options: Options) -> Figure:
    """A row for each column that was ever selected, the most used on top."""
    selected = fit.selected
    selected = options.within(selected[selected.any(axis=1).cummax()])
    uses = selected.sum()
    shown = options.pick(selected) if options.terms else list(uses[uses > 0].nlargest(_MOST_SHOWN).index)
    (axes,) = grid = style.grid(options, 1, 1, min(0.8 + 0.16 * len(shown), 5.6))
    time = style.time_axis(axes, selected.index)
    ticks = mdates.date2num(time) if isinstance(time, pd.DatetimeIndex) else time.to_numpy()
    half_step = (np.ptp(ticks) / (len(ticks) - 1) if len(ticks) > 1 else 1) / 2
    extent = ticks[0] - half_step, ticks[-1] + half_step, len(shown) + 0.5, 0.5
    ink = LinearSegmentedColormap.from_list("selected", ["white", style.BLUE])
    axes.imshow(selected[shown].to_numpy().T, ink, aspect="auto", extent=extent, vmin=0, vmax=1)
    if len(shown) <= _MOST_NAMED:
        axes.set_yticks(np.arange(1, len(shown) + 1), shown, parse_math=False)
    else:
        axes.set_ylabel("place in terms" if options.terms else "rank by use", fontsize=8)
    order = "" if options.terms else ", the most used on top"
    style.title(axes, "In the chosen pool", f"{len(shown)} of {len(uses)}{order}")
    return style.finish(options, grid)


def _discounts(fit: STSCFit, options: Options) -> Figure:
    shares = {"lambda": fit.lambda_shares, "kappa": fit.kappa_shares}
    tables = {name: options.within(shares[name].dropna()) for name in options.pick(_DISCOUNTS)}
    grid = style.grid(options, len(tables), 1, 2.0)
    for axes, (name, table) in zip(grid, tables.items(), strict=True):
        table = table.sort_index(axis=1)
        colours = colormaps["Blues"](np.linspace(0.25, 0.9, table.shape[1]))
        names = [f"{value:g}" for value in table.columns]
        axes.stackplot(
            style.time_axis(axes, table.index), table.T, labels=names, colors=colours, step="mid", linewidth=0
        )
        axes.set_ylim(0, 1)
        if options.ax is None:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8, reverse=True)
        else:
            style.inner_legend(axes, reverse=True)
        style.title(axes, _DISCOUNTS[name], "share of the pool")
    return style.finish(options, grid, legend_columns=0)


_ONE_STEP: dict[str, Kind] = {"forecasts": Kind("One-step forecasts", _one_step)}
_OF_POOLS: dict[str, Kind] = _ONE_STEP | {
    "tuning": Kind("The discount and size of the chosen pool", _tuning, refuses=("levels", "common_scale")),
    "selected": Kind("What the chosen pool held", _pool, refuses=("levels", "common_scale")),
}
KINDS: dict[type, dict[str, Kind]] = {
    TVCFit: {"forecasts": Kind("The candidate with the lowest CRPS", _candidates)},
    RollingARFit: _ONE_STEP,
    DSCFit: _OF_POOLS,
    STSCFit: _OF_POOLS | {"discounts": Kind("Discount factors in the chosen pool", _discounts, refuses=("levels",))},
}
