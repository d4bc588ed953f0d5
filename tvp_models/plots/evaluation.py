"""Forecasts against what came, in a backtest's `scores` or after an intervention; and many fits at a glance."""

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.plots import paths, style
from tvp_models.plots.options import MOST_PANELS, Options

_BINS = 10


def cumulative_scores(rows: pd.DataFrame, benchmark: str | None, options: Options) -> Figure:
    """Without a benchmark, several models are drawn against their average, since their sums would hardly differ."""
    models = options.pick(rows["model"].unique())
    dates = _within(rows, options)["time"]
    horizons = rows.groupby("horizon")
    grid = paths.layout(options, len(horizons))
    for axes, (horizon, scores) in zip(grid, horizons, strict=True):
        is_joint = "joint_log_score" in scores and scores["joint_log_score"].notna().all()
        score, how = ("joint_log_score", "first") if is_joint else ("log_score", "mean")
        wide = scores.pivot_table(score, "time", "model", how).reindex(columns=rows["model"].unique())
        against = wide[benchmark] if benchmark else wide.mean(axis=1)
        less = ""
        if wide.shape[1] > 1:
            wide = wide.sub(against, axis=0)
            less = f" less that of {benchmark or 'the average model'}"
        gains = wide.cumsum()[wide.index.isin(dates)]
        time = style.time_axis(axes, gains.index)
        marker = "o" if len(gains) == 1 else ""
        for number, name in enumerate(models):
            if name != benchmark or len(models) == 1:
                axes.plot(time, gains[name], marker=marker, lw=1.3, label=style.text(name), **style.line(number))
        if not options.has_dates or axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            style.zero_line(axes)
        if style.inches(axes) > 5:
            style.title(axes, f"Cumulative log predictive score{less}", f"horizon {horizon}")
        else:
            style.title(axes, f"Horizon {horizon}")
            axes.set_ylabel("cumulative log score" + less.replace(" ", "\n", 1), fontsize=8, parse_math=False)
    return style.finish(options, grid, legend_columns=4)


def calibration(rows: pd.DataFrame, options: Options) -> Figure:
    models = options.pick(_within(rows, options).groupby("model", sort=False), lambda group: group[:1])
    levels = options.levels_or((0.95,))
    grid = style.grid(options, len(models), 3, 2.6 if len(models) < 3 else 1.8)
    for axes, (name, scores) in zip(grid, models, strict=True):
        counts = scipy.stats.binom.ppf(style.probabilities(levels), len(scores), 1 / _BINS)
        for low, high, look in style.shades(levels, counts):
            look["label"] += " range if calibrated"
            axes.axhspan(float(low), float(high), color=style.GREY, **look)
        label = "PIT of the forecasts"
        axes.hist(scores["pit"], _BINS, range=(0, 1), color=style.BLUE, alpha=0.7, rwidth=0.9, label=label)
        style.title(axes, str(name))
    return style.finish(options, grid)


def forecasts(rows: pd.DataFrame, level: float, options: Options) -> Figure:
    level = options.only_level(level, "This backtest")
    groups = _within(rows, options).groupby(["model", "series"], sort=False)
    groups = options.pick(groups, lambda group: group[0], MOST_PANELS)
    grid = paths.layout(options, len(groups), 1 if len(groups) < 3 else 2)
    for axes, ((model, series), scores) in zip(grid, groups, strict=True):
        time = style.time_axis(axes, pd.Index(scores["time"]))
        style.bands(axes, time, scores[["median", "lower", "upper"]].to_numpy().T, [level])
        axes.plot(time, scores["observed"], ".", color=style.INK, markersize=3, label="observed")
        axes.set_xmargin(0.005)
        style.title(axes, f"{model}: {series}", f"horizon {scores['horizon'].iloc[0]}")
    return style.finish(options, grid)


def impact(observed: pd.Series, expected: xr.DataArray, is_after: np.ndarray, level: float, options: Options) -> Figure:
    """The series against its counterfactual, the difference, and its running sum."""
    rows = options.rows(observed.index)
    levels = options.levels_or((level,))
    draws = expected.to_numpy().reshape(-1, len(observed))
    effect = observed.to_numpy() - draws
    panels = {
        "counterfactual": (f"{observed.name}, and what was expected without the intervention", draws),
        "effect": ("Effect in each period", effect),
        "cumulative": ("Cumulative effect", np.nancumsum(np.where(is_after, effect, 0), axis=1)),
    }
    chosen = options.pick(panels)
    grid = paths.layout(options, len(chosen), 1)
    for axes, name in zip(grid, chosen, strict=True):
        title, values = panels[name]
        time = style.time_axis(axes, observed.index[rows])
        style.bands(axes, time, style.band_quantiles(values[:, rows], levels), levels)
        if rows[first := is_after.argmax()]:
            axes.axvline(time[rows[:first].sum()], color=style.GREY, linewidth=0.9, linestyle=":", label="intervention")
        if values is draws:
            axes.plot(time, observed[rows], color=style.INK, linewidth=1, label="observed")
        else:
            style.zero_line(axes)
        style.title(axes, title)
    return style.finish(options, grid)


def convergence(fits: pd.DataFrame, options: Options) -> Figure:
    places = options.pick(range(len(fits)), lambda place: [fits.index[place], *np.atleast_1d(fits.index[place])])
    fits = fits.iloc[places]
    (axes,) = grid = style.grid(options, 1, 1, 3.2)
    for converged, name, colour in (True, "converged", style.BLUE), (False, "not converged", style.RED):
        group = fits[fits["converged"] == converged]
        label = f"{len(group)} {name}"
        axes.plot(group["ess"], group["r_hat"], "o", color=colour, markersize=3.5, alpha=0.6, label=label)
    axes.set_xmargin(0.04)
    axes.set_xlim(left=0 if np.isfinite(fits["ess"]).any() else None)
    axes.set_xlabel("smallest effective sample size", fontsize=8)
    style.title(axes, "Largest R-hat of each series")
    return style.finish(options, grid)


def _within(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    return rows[options.rows(pd.Index(rows["time"]))]
