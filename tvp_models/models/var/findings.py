"""What a time-varying VAR has found, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import NORMALITY, VARIANCE, Advice, Errors, checks_of_several
from tvp_models.results.findings import Findings, on_the_forecast, sampled_findings
from tvp_models.results.wording import counted, during, estimate_from, joined, plain, sample, when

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


def findings(fit: Any, forecast: Any, level: float) -> Findings:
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


def _responses(fit: Any, level: float) -> Iterator[str]:
    """The strongest ones, in sds of the series that responds, of those whose interval excludes zero."""
    names, index = list(fit.bound.series), fit.bound.index
    draws = fit._traced([len(index) - 1], _HORIZON, False)[:, 0]
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="nearest")
    sizes = np.where((lower > 0) | (upper < 0), abs(median), 0) / fit.bound.observed.std().to_numpy()[:, None, None]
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


def _drift(fit: Any, level: float) -> Iterator[str]:
    beta = fit.draws_with_paths["beta"]
    rose = (beta.isel(time=-1, drop=True) > beta.isel(time=0, drop=True)).mean(("chain", "draw")).to_series()
    changed = [f"{term} in the equation of {series}" for series, term in rose.index[abs(2 * rose - 1) > level]]
    if changed:
        yield f"Between the first and the last date, the coefficient clearly changed for {joined(changed, 4)}."
    else:
        yield "No coefficient clearly differs between the first and the last date."


def _volatility(sds: np.ndarray, fit: Any) -> str:
    index, most = fit.bound.index, (sds.max(0) / sds.min(0)).argmax()
    own = sds[:, most]
    return (
        f"The size of the errors changed most for {list(fit.bound.series)[most]}: {during(index[own.argmax()], index)}"
        f" they were {plain(own.max() / own.min(), 2)} times as large as {during(index[own.argmin()], index)}."
    )


def _errors(fit: Any, name: Any, variance: np.ndarray) -> Errors:
    """Of one equation, given the past of all series."""
    bound, index = fit.bound.series[name], fit.bound.index
    own = fit.draws_with_paths[[key for key in ("beta", "theta_sr", "drift_sd") if key in fit.posterior]].sel(
        series=name
    )
    some = own.isel(draw=slice(None, None, -(-own.sizes["draw"] // sources.SOME_DRAWS)))
    draws = bound.to_model_units(
        {key: values.to_numpy().reshape(-1, *values.shape[2:]) for key, values in some.items()}
    )
    x, noise = bound.scaling.x_to_model(bound.design.x), variance / bound.scaling.y_scale**2
    # Where another equation's prior changes in time and this one's does not, its path is all zeros.
    drift = draws["drift_sd"] if np.any(draws.get("drift_sd", 0) > 0) else draws["theta_sr"]
    model = sources.random_walks(x, draws["beta"][..., 0], drift, noise)
    drift = sources.smoothed(drift) if drift.ndim > 2 else drift
    steady = sources.random_walks(x, draws["beta"][..., 0], drift, sources.smoothed(noise))
    y = pd.Series(bound.scaling.y_to_model(bound.design.y), index).where(fit.bound.observed[name].notna())
    lags, seasons = range(1, fit.bound.lags + 1), sources.seasonal_lags(bound.design.calendar)
    return Errors(y, model, steady, _ADVICE, _ALLOWS_FOR, lags=lags, seasons=seasons)
