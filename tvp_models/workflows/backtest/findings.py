"""What a backtest has found, in plain sentences."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import bdtr

from tvp_models.description import Config
from tvp_models.results.checking.checks import CORRELATION, NORMALITY, Advice, Check, Outcome, checks_of, skipped
from tvp_models.results.checking.sources import forecast_errors
from tvp_models.results.findings import Findings
from tvp_models.results.wording import counted, frequency, joined, p_value, percent, plain, when

if TYPE_CHECKING:
    from tvp_models.workflows.backtest.result import Backtest

_CHANCE, _FEW_FORECASTS, _MOST_HORIZONS = 0.05, 30, 3
_REFIT = "Run that model alone, as a fit: its report says what to try."
_ADVICE = Advice(
    "One such period can decide the ranking. See whether it holds with a `start` or an `end` that leaves it out.",
    *[_REFIT] * 5,
)


def findings(backtest: "Backtest", level: float) -> Findings:
    scores, windows = backtest.scores, backtest.windows
    time, horizons = pd.Index(scores["time"]), sorted(scores["horizon"].unique())
    models = scores["model"].unique().tolist()
    pace = frequency(time.unique().sort_values())
    is_conditional = "regressors" in backtest.header
    used = "fits to the data up to then" if is_conditional else "only the data up to then were used to"
    fitted = [
        f"This backtest compares {counted(len(models), 'model')}: {joined(models)}."
        if models[1:]
        else f"This is a backtest of one model, {models[0]}.",
        f"At each of {counted(scores['origin'].nunique(), 'date')}, {used} forecast "
        f"{joined(scores['series'].unique())} {joined(horizons)} period{'s' * (horizons != [1])} ahead.",
        f"The forecasts were scored against the outcomes from {when(time.min(), time)} to {when(time.max(), time)}"
        f"{f' ({pace})' if pace.endswith('ly') else ''}.",
        *conditions(backtest.header),
    ]
    shown = horizons if len(horizons) <= _MOST_HORIZONS else [horizons[0], horizons[-1]]
    found = [sentence for horizon in shown for sentence in _at_horizon(backtest, horizon, level)]
    done = windows.query("failure == ''")
    slow, trust = (~done["converged"].astype(bool)).sum(), []
    trust.append(f"{slow:,} of {len(done):,} fits have not converged." if slow else "Every fit converged.")
    trust += [f"{counted(len(windows) - len(done), 'fit')} failed, with no forecast."] * (len(done) < len(windows))
    if (count := scores["origin"].nunique()) < _FEW_FORECASTS:
        trust.append(f"With only {counted(count, 'forecast')} of each kind, the scores are rough.")
    if models[1:]:
        trust.append(f"Only the errors of {_ranked(backtest, horizons[0]).index[0]} are checked.")
    cautions = [str(trouble) for trouble in backtest.troubles()]
    leading = ["lpds"] if models[1:] else ["forecasts"]
    return Findings(fitted, found, [], trust, _checks(backtest, horizons[0]), leading, cautions)


def overlap(header: Config, horizon: int) -> int:
    """How many forecasts in a row share a period, as they also do if a target spans several."""
    return math.ceil((horizon + header.get("delay", 1) - 1) / header["step"])


def conditions(header: Config) -> list[str]:
    """What the forecasts were given, and what was done to the outcomes."""
    sentences = []
    if "regressors" in header:
        values = "the values that came" if header["regressors"] == "realised" else "the values that were supplied"
        sentences.append(f"The regressors of the forecast periods were taken as known, at {values}.")
    if "rebased" in header:
        sentences.append(
            "The data were rebased between releases, so each forecast is scored on its own release's base."
        )
    return sentences


def _ranked(backtest: "Backtest", horizon: int) -> pd.Series:
    """The mean log score of each model, the best first, over the forecasts that all made if there are any."""
    rows = backtest.scores[backtest.scores["horizon"] == horizon]
    wide = rows.pivot_table("log_score", ["origin", "series"], "model")
    return (wide.dropna() if len(wide.dropna()) else wide).mean().sort_values(ascending=False)


def _at_horizon(backtest: "Backtest", horizon: int, level: float) -> Iterator[str]:
    ranked, ahead = _ranked(backtest, horizon), f"{counted(horizon, 'period')} ahead"
    best, rows = ranked.index[0], backtest.scores[backtest.scores["horizon"] == horizon]
    of_best, is_single = rows[rows["model"] == best], rows["series"].nunique() == 1
    rmse = f"a root mean squared error of {plain(np.sqrt(((of_best['observed'] - of_best['mean']) ** 2).mean()))}"
    if len(ranked) > 1:
        yield f"{ahead}, the best log score is that of {best}{f', with {rmse}' * is_single}."
        rival = str(backtest.benchmark if backtest.benchmark in ranked.index[1:] else ranked.index[1])
        if is_single:
            yield _against(backtest.summary(rival).loc[best, horizon], rival, rival == backtest.benchmark)
    elif is_single:
        yield f"{ahead}, {best} had {rmse}."
    count = len(of_best)
    inside = int(of_best["observed"].between(of_best["lower"], of_best["upper"]).sum())
    # Overlapping forecasts share their errors, so only those of one period are tested.
    is_narrow = overlap(backtest.header, horizon) == 1 and is_single and bdtr(inside, count, level) < _CHANCE / 2
    yield (
        f"{'Its' if is_single or len(ranked) > 1 else f'{ahead}, the'} {percent(level)} intervals held {inside:,} of "
        f"{counted(count, 'outcome')} ({inside / count:.0%}){', so they are too narrow' * bool(is_narrow)}."
    )


def _against(row: pd.Series, rival: str, is_benchmark: bool) -> str:
    ratio, p = row.get("rmse_ratio", np.nan), row.get("p_log_score", np.nan)
    size = f"That error is {abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'} that of"
    other = f"the {'benchmark' if is_benchmark else 'runner-up'}, {rival}"
    if np.isnan(p):
        return f"{size} {other}; the lead could not be tested." if np.isfinite(ratio) else f"Next came {rival}."
    verdict = "is unlikely to be chance" if p < _CHANCE else "could be chance"
    return f"{size} {other}, and the lead in log score {verdict} (Diebold-Mariano test, {p_value(p)})."


def _checks(backtest: "Backtest", horizon: int) -> list[Check]:
    """Of the best model's forecasts at the shortest horizon."""
    best, scores = _ranked(backtest, horizon).index[0], backtest.scores
    rows = scores[(scores["model"] == best) & (scores["horizon"] == horizon)].set_index("time").sort_index()
    if not rows.index.is_unique:
        return skipped("The forecasts of several series are not checked. Run the model alone, as a fit.")
    errors = forecast_errors(rows["observed"] - rows["median"], rows["sd"], _ADVICE, {NORMALITY: ""})
    seasons = errors.seasons if backtest.header["step"] == 1 else ()
    reasons = {NORMALITY: "A forecast need not be normal. The figure of calibration checks its shape."}
    if overlap(backtest.header, horizon) > 1:
        reasons[CORRELATION] = "Forecasts that overlap have correlated errors even if the model is right."
    return [
        Check(check.topic, Outcome.SKIPPED, reasons[check.topic])
        if check.topic in reasons
        else check._replace(series=f"the forecasts of {best}")
        for check in checks_of(replace(errors, seasons=seasons, lags=range(1, horizon + 1)))
    ]
