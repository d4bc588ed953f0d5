"""What the signal models have found, in plain sentences."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tvp_models.models.signals.fit import SignalFit
from tvp_models.results.checking.checks import CORRELATION, SHIFTS, VARIANCE, Advice, checks_of
from tvp_models.results.checking.sources import forecast_errors
from tvp_models.results.findings import Findings, on_the_forecast
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import counted, joined, percent, plain, sample, when

if TYPE_CHECKING:
    from tvp_models.models.signals.dsc_fit import DSCFit
    from tvp_models.models.signals.rolling_ar import RollingARFit
    from tvp_models.models.signals.tvc_fit import TVCFit

_MOST_NAMED = 3
_EXACT = "Nothing was sampled, and each forecast that is scored used only the rows before it."
_NO_GAPS = "If such a value is a mistake, correct it: this model takes no gaps in its target."
_NO_TAILS = "This model has no option for that, but `type: TVPRegression` takes `family: StudentT`."
_FROM_SIGNALS = Advice(
    outlier=_NO_GAPS,
    shift="Add smaller values to `lambda_grid`, so that the coefficients adapt faster.",
    variance="",
    correlation="Add the target, lagged by {lag}, to the table as a signal.",
    season="Add the target, lagged by {lag}, to the table as a signal, or use a seasonally adjusted series.",
    tails=_NO_TAILS,
)
_FROM_FORECASTS = _FROM_SIGNALS._replace(
    shift="Add smaller values to `gamma_grid`, so that the choice of forecasts adapts faster.",
    correlation="Add a candidate whose forecast uses the target's value {lag} periods before.",
    season="Add a candidate whose forecast has a season of {lag} periods.",
)
_FROM_LAGS = _FROM_SIGNALS._replace(
    shift="Lower `window`, so that old rows are forgotten sooner.",
    correlation="Raise `lags` in the model.",
    season="Raise `lags` to {lag}, or use a seasonally adjusted series.",
)


def combination_findings(fit: "DSCFit", forecast: Forecast | None, level: float) -> Findings:
    selected, kind, scored = fit.selected, str(fit.dataset["selected"].dims[1]), fit.is_scored()
    offered = counted(selected.shape[1], kind)
    how = (
        f"Regressions with drifting coefficients turned {offered} into forecasts, and for each period "
        "those with the best recent record were pooled."
        if kind == "signal"
        else f"Out of {offered}, those with the best recent record were pooled for each period."
    )
    found = []
    if scored.any():
        usage = selected[scored].mean().nlargest(_MOST_NAMED)
        often = joined(f"{name} ({share:.0%} of the periods)" for name, share in usage[usage > 0].items())
        latest = joined(selected.columns[selected.iloc[-1]])
        found = [f"The pool most often held {often}.", f"The latest pool holds {latest}."]
    advice = _FROM_SIGNALS if kind == "signal" else _FROM_FORECASTS
    return _findings(fit, fit.forecasts, how, found, on_the_forecast(forecast, level), level, advice)


def rolling_findings(fit: "RollingARFit", forecast: Forecast | None, level: float) -> Findings:
    how = (
        f"Each forecast comes from an autoregression with {counted(fit.model.lags, 'lag')}, fitted by least squares to "
        f"the {fit.model.window} periods before it."
    )
    return _findings(fit, fit.forecasts, how, [], on_the_forecast(forecast, level), level, _FROM_LAGS)


def candidates_findings(fit: "TVCFit", level: float) -> Findings:
    sizes, best = fit.dataset.sizes, fit.best_candidates().index[0]
    how = (
        f"Regressions with drifting coefficients on {counted(sizes['signal'], 'signal')} give "
        f"{counted(sizes['candidate'], 'candidate forecast')}, which are not combined."
    )
    found = [
        f"The candidate with the best score (CRPS) is {best}, named by its signal and its two discount factors.",
        "What follows is about that one. It was chosen with hindsight, which flatters it.",
    ]
    return _findings(fit, fit.candidate_table(best), how, found, [], level, _FROM_SIGNALS)


def _findings(
    fit: SignalFit, table: pd.DataFrame, how: str, found: list[str], ahead: list[str], level: float, advice: Advice
) -> Findings:
    observed, sd = table["observed"], np.sqrt(table["variance"])
    horizon = fit.model.horizon
    reach = "one period" if horizon == 1 else f"{horizon} periods"
    fitted = [f"{fit.data.columns[0]} was forecast {reach} ahead throughout {sample(observed)}.", how]
    errors = (observed - table["mean"]).where(~table["look_ahead"])
    found = [*found, *_accuracy(errors, observed.diff(horizon), sd, level)]
    allows_for = {VARIANCE: "The model estimates the variance afresh in each period."}
    if horizon > 1:
        overlap = f"Forecasts {reach} ahead overlap, so their errors come in runs."
        allows_for |= dict.fromkeys((CORRELATION, SHIFTS), overlap)
    checks = checks_of(forecast_errors(errors, sd, advice, allows_for))
    return Findings(fitted, found, ahead, [_EXACT], checks, ["forecasts"])


def _accuracy(errors: pd.Series, changes: pd.Series, sd: pd.Series, level: float) -> list[str]:
    both = errors.notna() & changes.notna()
    if not len(dates := errors.index[both]):
        return ["No forecast can be scored yet."]
    rmse, naive = (float(np.sqrt((values[both] ** 2).mean())) for values in (errors, changes))
    inside = (abs(errors / sd)[both] <= ndtri((1 + level) / 2)).mean()
    return [
        f"From {when(dates[0], dates)} to {when(dates[-1], dates)} the forecasts had a root mean squared error of "
        f"{plain(rmse)}, against {plain(naive)} for repeating the last known value.",
        f"Their {percent(level)} intervals held {inside:.0%} of the outcomes.",
    ]
