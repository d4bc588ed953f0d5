"""Checks of residuals, from draws with the axes (draws, time). NaN is a missing row."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from tvp_models.plots import style

_MOST_LAGS = 40


def autocorrelation(residuals: np.ndarray) -> Figure:
    seen = ~np.isnan(residuals).any(0)
    centred = np.where(seen, residuals - residuals[:, seen].mean(1, keepdims=True), 0)
    lags = np.arange(1, min(_MOST_LAGS, max(len(seen) // 4, 2)) + 1)
    products = np.stack([(centred[:, lag:] * centred[:, :-lag]).sum(1) for lag in lags], axis=1)
    figure, (axes,) = style.grid(1, 1, 3.0)
    style.whiskers(axes, lags, products / (centred**2).sum(1, keepdims=True))
    limit = 1.96 / np.sqrt(seen.sum())
    axes.axhspan(-limit, limit, color=style.GREY, alpha=0.12, linewidth=0, label="white noise, 95%")
    axes.set_xlabel("lag", fontsize=8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0.02)
    style.title(axes, "Autocorrelation of the residuals")
    style.legend(figure, axes)
    return figure


def normal_quantiles(residuals: np.ndarray) -> Figure:
    ordered = np.sort(residuals[:, ~np.isnan(residuals).any(0)], axis=1)
    normal = ndtri((np.arange(ordered.shape[1]) + 0.5) / ordered.shape[1])
    figure, (axes,) = style.grid(1, 1, 4.0)
    style.bands(axes, normal, style.band_quantiles(ordered))
    axes.plot(normal, ordered.mean() + ordered.std() * normal, "--", color=style.INK, linewidth=0.8, label="normal")
    axes.set_xlabel("standard normal quantile", fontsize=8)
    style.title(axes, "Sorted residuals")
    style.legend(figure, axes)
    return figure
