"""What a mixed-frequency model has found, in plain sentences."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from tvp_models.models.structural import findings as structural
from tvp_models.results.checking.checks import checks_of
from tvp_models.results.findings import Findings, on_the_forecast, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import counted, estimate_from, frequency, when

if TYPE_CHECKING:
    from tvp_models.models.mixed.fit import MixedFrequencyFit

_PERIODS_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}


def findings(fit: MixedFrequencyFit, forecast: Forecast | None, level: float) -> Findings:
    bound, index = fit.bound, fit.bound.index
    name, pace = bound.design.target, frequency(index)
    periods = bound.periods.period[bound.design.series.notna()]
    fitted = [
        f"{name} is observed only as a total for each {bound.period}: {counted(len(periods), 'total')} from "
        f"{periods[0]} to {periods[-1]}. A mixed-frequency model estimates the finer series ({pace}) behind them.",
        f"That series adds up {structural.parts_in_words(bound)}.",
    ]
    latest = estimate_from(fit.posterior["fine"].to_numpy()[..., -1], level)
    found = [f"For {when(index[-1], index)} alone, {name} is estimated at {latest}."]
    found += structural.on_the_parts(fit, level)
    ahead = on_the_forecast(forecast, level, has_history=False)
    if ahead:
        ahead.append("The forecast is of the finer series, and not of its totals.")
    advice = structural.advice(bound)._replace(
        correlation="Add `Autoregressive` to `components`, or a regressor that is missing.",
        season="Add a season of one year to `components`, such as `{type: Seasonal, seasons: 12}` for monthly rows.",
        variance="Fit only the rows from that date on.",
    )
    errors = structural.errors(fit.predictor, advice)
    errors = replace(errors, periods=bound.periods.closes > 0, seasons=[_PERIODS_IN_A_YEAR[bound.period]])
    report = sampled_findings(fit, fitted, found, ahead, checks_of(errors), ["fine"])
    return replace(report, readings=structural.readings(fit))
