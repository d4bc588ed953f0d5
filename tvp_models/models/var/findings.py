"""What a time-varying VAR has found, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvp_models.models.var.responses import responses
from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import NORMALITY, VARIANCE, Advice, Errors, checks_of_several
from tvp_models.results.findings import Findings, on_the_forecast, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import counted, during, estimate_from, joined, plain, sample, when

if TYPE_CHECKING:
    from tvp_models.models.var.fit import VARFit

_HORIZON, _MOST_NAMED = 20, 3
_ADVICE = Advice(
    outlier=sources.EMPTY_THE_CELL,
    shift="Set `prior: DynamicHorseshoe` in the model, so that coefficients may jump.",
    variance="",
    correlation="Raise `lags` in the model.",
    season="Raise `lags` to {lag}, or use seasonally adjusted series.",
    tails="",
)
_ALLOWS_FOR = {VARIANCE: sources.HAS_VOLATILITY, NORMALITY: sources.HAS_TAILS}


def findings(fit: VARFit, forecast: Forecast | None, level: float) -> Findings:
    bound = fit.bound
    fitted = [
        f"A vector autoregression with {counted(bound.lags, 'lag')} was fitted to {joined(bound.series)}, with "
        f"{sample(bound.observed)}. Its coefficients and the variances of its shocks may change over time.",
        "Within a period, a shock is assumed to reach only its own series and those later in that order.",
    ]
    variances = np.median((fit.predictor.roots() ** 2).sum(-1), axis=0)
    found = [*_responses(fit, level), *_drift(fit, level), _volatility(np.sqrt(variances), fit)]
    errors = {name: _errors(fit, name, variances[:, number]) for number, name in enumerate(bound.series)}
    checks = checks_of_several(errors, range(1, bound.lags + 1))
    return sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checks, ["impulse_responses"])


def _responses(fit: VARFit, level: float) -> Iterator[str]:
    """The strongest ones, in sds of the series that responds, of those whose interval excludes zero."""
    names, index = list(fit.bound.series), fit.bound.index
    draws = responses(fit.predictor, np.array([len(index) - 1]), _HORIZON)[:, 0]
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="nearest")
    is_clear = (lower > 0) | (upper < 0)
    sizes = np.where(is_clear, abs(median), 0) / fit.bound.observed.std().to_numpy()[:, None, None]
    peaks = sizes.max(2) * (1 - np.eye(len(names)))
    pairs = sorted(np.argwhere(peaks > 0).tolist(), key=lambda pair: -peaks[tuple(pair)])
    if not pairs:
        yield f"As of {when(index[-1], index)}, no series responds clearly to a shock to another."
    for number, (series, shock) in enumerate(pairs[:_MOST_NAMED]):
        horizon = int(sizes[series, shock].argmax())
        opening = "A shock" if number else f"As of {when(index[-1], index)}, a shock of one standard deviation"
        size = estimate_from(draws[:, series, shock, horizon], level, not number)
        delay = f"after {counted(horizon, 'period')}" if horizon else "at once"
        yield f"{opening} to {names[shock]} moves {names[series]} by {size} {delay}."


def _drift(fit: VARFit, level: float) -> Iterator[str]:
    beta = fit.draws_with_paths["beta"]
    has_risen = beta.isel(time=-1, drop=True) > beta.isel(time=0, drop=True)
    p_risen = has_risen.mean(("chain", "draw")).to_series()
    if changed := [f"{term} in the equation of {name}" for name, term in p_risen.index[abs(2 * p_risen - 1) > level]]:
        yield f"Between the first and the last date, the coefficient clearly changed for {joined(changed, 4)}."
    else:
        yield "No coefficient clearly differs between the first and the last date."


def _volatility(sds: np.ndarray, fit: VARFit) -> str:
    index, ratios = fit.bound.index, sds.max(0) / sds.min(0)
    most = ratios.argmax()
    peak, trough = index[sds[:, most].argmax()], index[sds[:, most].argmin()]
    return (
        f"The size of the errors changed most for {list(fit.bound.series)[most]}: {during(peak, index)} they were "
        f"{plain(ratios[most], 2)} times as large as {during(trough, index)}."
    )


def _errors(fit: VARFit, name: str, variance: np.ndarray) -> Errors:
    """Of one equation, given the past of all series."""
    bound, posterior = fit.bound.series[name], fit.draws_with_paths
    every = math.ceil(posterior.sizes["draw"] / sources.SOME_DRAWS)
    needed = [key for key in ("beta", "theta_sr", "drift_sd") if key in posterior]
    some = posterior[needed].sel(series=name).isel(draw=slice(None, None, every))
    draws = bound.to_model_units({key: some[key].to_numpy().reshape(-1, *some[key].shape[2:]) for key in needed})
    x, first = bound.scaling.x_to_model(bound.design.x), draws["beta"][..., 0]
    noise = variance / bound.scaling.y_scale**2
    # Where another equation's prior changes in time and this one's does not, its path is all zeros.
    if np.any(draws.get("drift_sd", 0) > 0):
        drift, steady_drift = draws["drift_sd"], sources.smoothed(draws["drift_sd"])
    else:
        drift = steady_drift = draws["theta_sr"]
    model = sources.random_walks(x, first, drift, noise)
    steady = sources.random_walks(x, first, steady_drift, sources.smoothed(noise))
    y = pd.Series(bound.scaling.y_to_model(bound.design.y), bound.index).where(fit.bound.observed[name].notna())
    lags, seasons = range(1, fit.bound.lags + 1), sources.seasonal_lags(bound.design.calendar)
    return Errors(y, model, steady, _ADVICE, _ALLOWS_FOR, lags=lags, seasons=seasons)
