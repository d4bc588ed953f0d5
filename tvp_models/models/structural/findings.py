"""What a structural model has found, in plain sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import Advice, Check, Errors, checks_of
from tvp_models.results.checking.counts import count_checks
from tvp_models.results.checking.sources import EMPTY_THE_CELL, IF_MORE_MAY_COME, TRY_STUDENT, TRY_VOLATILITY
from tvp_models.results.findings import Findings, on_the_errors, on_the_forecast, on_the_volatility, sampled_findings
from tvp_models.results.wording import during, estimate_from, joined, plain, sample

DUMMY = "a regressor that is 0 before that date and 1 from it on"
_MOST_TERMS = 3
_WORDS = {
    "StaticIntercept": "a constant",
    "LocalLevel": "a level that may drift",
    "LocalLinearTrend": "a trend whose level and slope may drift",
    "StudentLinearTrend": "a trend that may jump",
    "SemilocalLinearTrend": "a trend whose slope returns to a long-run value",
    "DampedTrend": "a damped trend",
    "Swings": "passing swings",
    "Autoregressive": "an autoregression",
    "DynamicRegression": "regressors with drifting coefficients",
    "HolidayEffects": "holiday effects",
    "Loadings": "",
    "StaticRegression": "",
}


def findings(fit: Any, forecast: Any, level: float) -> Findings:
    design = fit.bound.design
    fitted = [
        f"A structural time series model was fitted to {design.target}, with {sample(design.series)}.",
        f"It adds up {parts_in_words(fit.bound)}.",
        *on_the_errors(fit),
    ]
    found = [*on_the_parts(fit, level), *on_the_volatility(fit)]
    leading = ["forecast", "components"]
    whole = sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checks(fit), leading)
    return replace(whole, readings=readings(fit))


def readings(fit: Any) -> dict[str, str]:
    inclusion = "Each bar is the probability that a regressor belongs in the model. Its colour gives the likely sign."
    return {"coefficients": inclusion} if "included" in fit.posterior else {}


def parts_in_words(bound: Any) -> str:
    def words(part: Any) -> str:
        if rows := part.rows_in_a_cycle(bound.design.clock()):
            return f"a seasonal pattern of {plain(rows)} periods"
        known = (_WORDS[kind.__name__] for kind in type(part).__mro__ if kind.__name__ in _WORDS)
        return next(known, f"the component {part.label}")

    regressors = [term for term in bound.design.terms if term != "Intercept"]
    parts = [*dict.fromkeys(filter(None, map(words, bound.structure.components)))]
    return joined([*parts, "noise", *([f"a regression on {joined(regressors, 4)}"] if regressors else [])], 10)


def on_the_parts(fit: Any, level: float) -> Iterator[str]:
    bound, posterior, index = fit.bound, fit.posterior, fit.bound.index
    if not bound.ssm.volatility.has_noise:
        link = "log-odds" if hasattr(bound.ssm.family, "trials") else "log of the expected count"
        yield f"The following effects are on the {link}."
    column = _logged_column(bound)
    for part in bound.structure.components:
        draws = posterior["contribution"].sel(component=part.label).to_numpy()
        centre = draws.mean((0, 1))
        if part.has_level:
            name = column if column and not bound.design.all_terms else ""  # regressors have their share in y
            first, last = (np.exp(draws[..., row]) if name else draws[..., row] for row in (0, -1))
            subject = f"The underlying level of {name or bound.design.target}"
            subject += ", apart from its regressors," * bool(bound.design.terms or bound.dynamic)
            yield (
                f"{subject} went from {estimate_from(first, level)} {during(index[0], index)} to "
                f"{estimate_from(last, level, False)} {during(index[-1], index)}."
                if np.ptp(centre) > 0
                else f"{subject} is {estimate_from(first, level)}."
            )
        elif rows := part.rows_in_a_cycle(bound.design.clock()):
            cycle = pd.Series(centre, index).tail(round(rows))
            high, low = (f"{np.expm1(end):+.0%}" if column else plain(end, 2) for end in (cycle.max(), cycle.min()))
            yield (
                f"In its last cycle, the pattern of {plain(rows)} periods adds most {during(cycle.idxmax(), index)} "
                f"({high}) and least {during(cycle.idxmin(), index)} ({low})."
            )
    if "slope" in posterior:
        yield _slope(fit, level)
    if "coefficient" in posterior:
        yield from _regressors(fit, level)
    for part in bound.dynamic:
        paths = posterior[f"{part.key}_coefficient"]
        for term, path in list(zip(paths[paths.dims[2]].values, np.moveaxis(paths.values, 2, 0), strict=True))[:2]:
            start, end = (estimate_from(path[..., row], level, False) for row in (0, -1))
            yield f"The coefficient of {term} went from {start} to {end}."
    for name in (name for name in map(str, posterior) if name.endswith("_effect")):
        days = _clear(posterior[name], level)
        yield f"The holidays with a clear effect are {joined(days)}." if days else "No holiday has a clear effect."


def checks(fit: Any) -> list[Check]:
    if not fit.bound.ssm.volatility.has_noise:
        return count_checks(fit.predictor, partial(_signal, fit.bound))
    more = "" if "weight" in fit.posterior else f" {IF_MORE_MAY_COME}"
    own = advice(fit.bound)._replace(outlier=EMPTY_THE_CELL + more, variance=TRY_VOLATILITY, tails=TRY_STUDENT)
    return checks_of(errors(fit.predictor, own))


def errors(predictor: Any, advice: Advice) -> Errors:
    own, bound = sources.sampled_errors(predictor, advice), predictor.bound
    return replace(own, seasons=sorted({*own.seasons, *bound.structure.cycles(bound.design.clock())}))


def advice(bound: Any) -> Advice:
    """For any model with `components`, even if it has neither a family nor a volatility to choose."""
    parts: Sequence[Any] = bound.structure.components
    level = next((part for part in parts if part.has_level and part.drifts()), None)
    key = "level_prior" if hasattr(level, "level_prior") else "prior"
    jump = f"Set `{key}: DynamicHorseshoe` in `{type(level).__name__}`, so that the level may jump"
    season = "Add `{type: Seasonal, seasons: {lag}}` to `components`."
    if bound.structure.cycles(bound.design.clock()):
        season = (
            "If the model lacks that season, add `{type: Seasonal, seasons: {lag}}` to `components`. If it has it, let "
            "it change faster with `prior: Horseshoe`, or model the log if its swings grow with the level."
        )
    has_ar = any(map(_is_autoregression, parts))
    return Advice(
        outlier=EMPTY_THE_CELL,
        shift=f"{jump if level else 'Use `LocalLevel` as the level in `components`'}, or add {DUMMY}.",
        variance="If the errors grow with the level, model the log. Or fit only the rows from that date on.",
        correlation="Raise the `lags` of the autoregression."
        if has_ar
        else "Add `{type: Autoregressive, lags: {lag}}` to `components`.",
        season=season,
        tails="This model has only normal errors, so read its intervals with care.",
    )


def _signal(bound: Any, draws: sources.Draws, rows: np.ndarray) -> np.ndarray:
    """With the level and any autoregression taken from other `rows`."""
    wanders = [part.has_level or _is_autoregression(part) for part in bound.structure.components]
    wandering = draws["contribution"][:, wanders].sum(1)
    return draws["fitted"] - wandering + wandering[:, rows]


def _is_autoregression(part: Any) -> bool:
    return hasattr(part, "lags") and not part.right_side


def _logged_column(bound: Any) -> str:
    """Empty unless the left side is the log of a column."""
    left = bound.design.formula.target
    return next((column for column, _ in left.uses if left.text.replace("`", "") == f"log({column})"), "")


def _slope(fit: Any, level: float) -> str:
    slope, is_log = fit.posterior["slope"].to_numpy()[..., -1], _logged_column(fit.bound)
    size = estimate_from(100 * np.expm1(slope), level, False, "%") if is_log else estimate_from(slope, level, False)
    way = "rising" if np.median(slope) > 0 else "falling"
    way = way if abs(2 * (slope > 0).mean() - 1) > level else "neither clearly rising nor falling"
    return f"At the end the trend is {way}: it changes by {size} a period."


def _regressors(fit: Any, level: float) -> Iterator[str]:
    draws, inclusion = fit.posterior["coefficient"], fit.coefficients()["inclusion"].drop("Intercept", errors="ignore")
    clear = [term for term in inclusion.index if term in _clear(draws, level)]
    for term in clear[:_MOST_TERMS]:
        yield f"The coefficient of {term} is {estimate_from(draws.sel(term=term).to_numpy(), level, False)}."
    if clear[_MOST_TERMS:]:
        yield f"There is also a clear effect of {joined(clear[_MOST_TERMS:])}."
    elif len(inclusion) > len(clear):
        yield f"No {'other ' if clear else ''}regressor has a clear effect on its own."


def _clear(draws: Any, level: float) -> list[Any]:
    """The labels of those whose interval excludes zero."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return list(draws.indexes[draws.dims[2]][(lower > 0) | (upper < 0)])
