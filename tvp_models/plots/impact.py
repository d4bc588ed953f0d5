"""An intervention: the series against its counterfactual, the difference, and its running sum."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tvp_models.data.calendar import as_dates
from tvp_models.plots import style


def three_panels(observed: pd.Series, expected: xr.DataArray, is_after: np.ndarray, level: float) -> Figure:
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
