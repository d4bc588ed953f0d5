"""Forecasts against what came, in a backtest's `scores` or after an intervention; and many fits at a glance."""

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.data.calendar import as_dates
from tvp_models.plots import style

_BINS = 10
_MOST_PANELS = 12


def cumulative_scores(rows: pd.DataFrame, benchmark: str | None) -> Figure:
    """Without a benchmark, several models are drawn against their average, since their sums would hardly differ."""
    horizons = rows.groupby("horizon")
    figure, grid = style.grid(len(horizons), 1, 3.0)
    for axes, (horizon, own) in zip(grid, horizons, strict=True):
        is_joint = "joint_log_score" in own and own["joint_log_score"].notna().all()
        score, how = ("joint_log_score", "first") if is_joint else ("log_score", "mean")
        wide = own.pivot_table(score, "time", "model", how).reindex(columns=rows["model"].unique())
        against = wide[benchmark] if benchmark else wide.mean(axis=1) * (wide.shape[1] > 1)
        time = style.time_axis(axes, wide.index)
        for number, (name, gain) in enumerate(wide.sub(against, axis=0).items()):
            if name != benchmark or wide.shape[1] == 1:
                axes.plot(time, gain.cumsum(), linewidth=1.3, label=style.text(name), **style.line(number))
        axes.axhline(0, color=style.GREY, linewidth=0.6, linestyle="--")
        remark = f"less that of {benchmark or 'the average model'}" if wide.shape[1] > 1 else ""
        style.title(axes, f"Cumulative log predictive score, horizon {horizon}", remark)
    style.legend(figure, grid[0], columns=4)
    return figure


def calibration(rows: pd.DataFrame) -> Figure:
    models = rows.groupby("model", sort=False)
    figure, grid = style.grid(len(models), 3, 1.8)
    for axes, (name, own) in zip(grid, models, strict=True):
        low, high = scipy.stats.binom.interval(0.95, len(own), 1 / _BINS)
        axes.axhspan(low, high, color=style.GREY, alpha=0.15, linewidth=0, label="95% range if calibrated")
        axes.hist(
            own["pit"], _BINS, range=(0, 1), color=style.BLUE, alpha=0.7, rwidth=0.9, label="PIT of the forecasts"
        )
        style.title(axes, str(name))
    style.legend(figure, grid[0])
    return figure


def forecasts(rows: pd.DataFrame, level: float) -> Figure:
    groups = list(rows.groupby(["model", "series"], sort=False))[:_MOST_PANELS]
    figure, grid = style.grid(len(groups), 1 if len(groups) < 3 else 2, 2.2)
    for axes, ((model, series), own) in zip(grid, groups, strict=True):
        time = style.time_axis(axes, pd.Index(own["time"]))
        axes.plot(time, own["median"], color=style.BLUE, linewidth=1.2, label="median")
        axes.fill_between(time, own["lower"], own["upper"], color=style.BLUE, alpha=0.18, lw=0, label=f"{level:.0%}")
        axes.plot(time, own["observed"], ".", color=style.INK, markersize=3, label="observed")
        style.title(axes, str(model), f"{series}, horizon {own['horizon'].iloc[0]}")
    style.legend(figure, grid[0])
    return figure


def impact(observed: pd.Series, expected: xr.DataArray, is_after: np.ndarray, level: float) -> Figure:
    """The series against its counterfactual, the difference, and its running sum."""
    draws, time = expected.to_numpy().reshape(-1, len(observed)), as_dates(observed.index)
    effect = observed.to_numpy() - draws
    panels = {
        f"{observed.name}, and what was expected without the intervention": draws,
        "Effect in each period": effect,
        "Cumulative effect": np.nancumsum(np.where(is_after, effect, 0), axis=1),
    }
    figure, grid = style.grid(3, 1, 2.1)
    for axes, (title, values) in zip(grid, panels.items(), strict=True):
        lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="nearest")
        axes.plot(time, median, color=style.BLUE, linewidth=1.3, label="median")
        axes.fill_between(time, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0, label=f"{level * 100:g}%")
        axes.axvline(time[is_after.argmax()], color=style.GREY, linewidth=0.9, linestyle=":", label="intervention")
        if values is not draws:
            axes.axhline(0, color=style.GREY, linewidth=0.6, linestyle="--")
        style.time_axis(axes, time)
        style.title(axes, title)
    grid[0].plot(time, observed, color=style.INK, linewidth=1, label="observed")
    style.legend(figure, grid[0])
    return figure


def convergence(fits: pd.DataFrame) -> Figure:
    figure, (axes,) = style.grid(1, 1, 3.2)
    for converged, name, colour in (True, "converged", style.BLUE), (False, "not converged", style.CHAIN_COLOURS[5]):
        own = fits[fits["converged"] == converged]
        axes.plot(own["ess"], own["r_hat"], "o", color=colour, markersize=3.5, alpha=0.6, label=f"{len(own)} {name}")
    axes.margins(x=0.04)
    axes.set_xlim(left=0 if np.isfinite(fits["ess"]).any() else None)
    axes.set_xlabel("smallest effective sample size", fontsize=8)
    style.title(axes, "Largest R-hat of each series")
    style.legend(figure, axes)
    return figure
