"""What a structural model has found, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.components.base import Component
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.priors.sites import Draws
from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import Advice, Check, Errors, checks_of
from tvp_models.results.checking.counts import count_checks
from tvp_models.results.checking.sources import EMPTY_THE_CELL, IF_MORE_MAY_COME, TRY_STUDENT, TRY_VOLATILITY
from tvp_models.results.findings import Findings, on_the_errors, on_the_forecast, on_the_volatility, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.series_predictor import SeriesPredictor
from tvp_models.results.wording import during, estimate_from, joined, plain, sample

if TYPE_CHECKING:
    from tvp_models.models.structural.fit import StructuralFit

DUMMY = "a regressor that is 0 before that date and 1 from it on"
_MOST_TERMS, _MOST_PATHS = 3, 2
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


def findings(fit: StructuralFit, forecast: Forecast | None, level: float) -> Findings:
    design = fit.bound.design
    fitted = [
        f"A structural time series model was fitted to {design.target}, with {sample(design.series)}.",
        f"It adds up {parts_in_words(fit.bound)}.",
        *on_the_errors(fit),
    ]
    found = [*on_the_parts(fit, level), *on_the_volatility(fit)]
    leading = ["forecast", "components"]
    report = sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checks(fit), leading)
    return replace(report, readings=readings(fit))


def readings(fit: StructuralFit) -> dict[str, str]:
    inclusion = "Each bar is the probability that a regressor belongs in the model. Its colour gives the likely sign."
    return {"coefficients": inclusion} if "included" in fit.posterior else {}


def parts_in_words(bound: BoundStructural) -> str:
    def words(part: Component) -> str:
        if rows := part.rows_in_a_cycle(bound.design.clock()):
            return f"a seasonal pattern of {plain(rows)} periods"
        known = (_WORDS[kind.__name__] for kind in type(part).__mro__ if kind.__name__ in _WORDS)
        return next(known, f"the component {part.label}")

    distinct = dict.fromkeys(words(part) for part in bound.structure.components)
    parts = [*filter(None, distinct), "noise"]
    if regressors := [term for term in bound.design.terms if term != "Intercept"]:
        parts.append(f"a regression on {joined(regressors, 4)}")
    return joined(parts, 10)


def on_the_parts(fit: StructuralFit, level: float) -> Iterator[str]:
    bound, posterior = fit.bound, fit.posterior
    if not bound.ssm.volatility.has_noise:
        link = "log-odds" if hasattr(bound.ssm.family, "trials") else "log of the expected count"
        yield f"The following effects are on the {link}."
    for part in bound.structure.components:
        draws = posterior["contribution"].sel(component=part.label).to_numpy()
        if part.has_level:
            yield _level(bound, draws, level)
        elif rows := part.rows_in_a_cycle(bound.design.clock()):
            yield _cycle(bound, draws, rows)
    if "slope" in posterior:
        yield _slope(fit, level)
    if "coefficient" in posterior:
        yield from _regressors(fit, level)
    for part in bound.dynamic:
        yield from _drifting_coefficients(posterior[f"{part.key}_coefficient"], level)
    for name, effects in posterior.items():
        if str(name).endswith("_effect"):
            days = _clear(effects, level)
            yield f"The holidays with a clear effect are {joined(days)}." if days else "No holiday has a clear effect."


def checks(fit: StructuralFit) -> list[Check]:
    if not fit.bound.ssm.volatility.has_noise:
        return count_checks(fit.predictor, partial(_signal, fit.bound))
    outlier = EMPTY_THE_CELL if "weight" in fit.posterior else f"{EMPTY_THE_CELL} {IF_MORE_MAY_COME}"
    remedies = advice(fit.bound)._replace(outlier=outlier, variance=TRY_VOLATILITY, tails=TRY_STUDENT)
    return checks_of(errors(fit.predictor, remedies))


def errors(predictor: SeriesPredictor, advice: Advice) -> Errors:
    """Tested for the model's cycles, besides the seasons of the calendar."""
    bound = predictor.bound
    assert isinstance(bound, BoundStructural)
    found = sources.sampled_errors(predictor, advice)
    return replace(found, seasons=sorted({*found.seasons, *bound.structure.cycles(bound.design.clock())}))


def advice(bound: BoundStructural) -> Advice:
    """For any model with `components`, even if it has neither a family nor a volatility to choose."""
    parts = bound.structure.components
    jump = "Use `LocalLevel` as the level in `components`"
    if level := next((part for part in parts if part.has_level and part.drifts()), None):
        key = "level_prior" if hasattr(level, "level_prior") else "prior"
        jump = f"Set `{key}: DynamicHorseshoe` in `{type(level).__name__}`, so that the level may jump"
    correlation = "Add `{type: Autoregressive, lags: {lag}}` to `components`."
    if any(map(_is_autoregression, parts)):
        correlation = "Raise the `lags` of the autoregression."
    season = "Add `{type: Seasonal, seasons: {lag}}` to `components`."
    if bound.structure.cycles(bound.design.clock()):
        season = (
            "If the model lacks that season, add `{type: Seasonal, seasons: {lag}}` to `components`. If it has it, let "
            "it change faster with `prior: Horseshoe`, or model the log if its swings grow with the level."
        )
    return Advice(
        outlier=EMPTY_THE_CELL,
        shift=f"{jump}, or add {DUMMY}.",
        variance="If the errors grow with the level, model the log. Or fit only the rows from that date on.",
        correlation=correlation,
        season=season,
        tails="This model has only normal errors, so read its intervals with care.",
    )


def _signal(bound: BoundStructural, draws: Draws, rows: np.ndarray) -> np.ndarray:
    """With the level and any autoregression taken from other `rows`."""
    wanders = [part.has_level or _is_autoregression(part) for part in bound.structure.components]
    wandering = draws["contribution"][:, wanders].sum(1)
    return draws["fitted"] - wandering + wandering[:, rows]


def _is_autoregression(part: Component) -> bool:
    return hasattr(part, "lags") and not part.right_side


def _logged_column(bound: BoundStructural) -> str:
    """Empty unless the left side is the log of a column."""
    left = bound.design.formula.target
    return next((column for column, _ in left.uses if left.text.replace("`", "") == f"log({column})"), "")


def _level(bound: BoundStructural, draws: np.ndarray, level: float) -> str:
    design, index = bound.design, bound.index
    name, ends = design.target, draws[..., [0, -1]]
    if (column := _logged_column(bound)) and not design.all_terms:  # regressors have their share in y
        name, ends = column, np.exp(ends)
    subject = f"The underlying level of {name}"
    if design.terms or bound.dynamic:
        subject += ", apart from its regressors,"
    first = estimate_from(ends[..., 0], level)
    if np.ptp(draws.mean((0, 1))) == 0:
        return f"{subject} is {first}."
    last = estimate_from(ends[..., 1], level, named=False)
    return f"{subject} went from {first} {during(index[0], index)} to {last} {during(index[-1], index)}."


def _cycle(bound: BoundStructural, draws: np.ndarray, rows: float) -> str:
    cycle = pd.Series(draws.mean((0, 1)), bound.index).tail(round(rows))

    def extreme(date: object, effect: float) -> str:
        size = f"{np.expm1(effect):+.0%}" if _logged_column(bound) else plain(effect, 2)
        return f"{during(date, bound.index)} ({size})"

    most, least = extreme(cycle.idxmax(), cycle.max()), extreme(cycle.idxmin(), cycle.min())
    return f"In its last cycle, the pattern of {plain(rows)} periods adds most {most} and least {least}."


def _slope(fit: StructuralFit, level: float) -> str:
    slope = fit.posterior["slope"].to_numpy()[..., -1]
    if _logged_column(fit.bound):
        size = estimate_from(100 * np.expm1(slope), level, named=False, unit="%")
    else:
        size = estimate_from(slope, level, named=False)
    way = direction(slope, level) or "neither clearly rising nor falling"
    return f"At the end the trend is {way}: it changes by {size} a period."


def direction(slope: np.ndarray, level: float) -> str:
    """Empty if the interval of these draws holds zero."""
    if abs(2 * (slope > 0).mean() - 1) <= level:
        return ""
    return "rising" if np.median(slope) > 0 else "falling"


def _drifting_coefficients(paths: xr.DataArray, level: float) -> Iterator[str]:
    for number, term in enumerate(paths.indexes[paths.dims[2]][:_MOST_PATHS]):
        path = paths.to_numpy()[:, :, number]
        first, last = (estimate_from(path[..., row], level, named=False) for row in (0, -1))
        yield f"The coefficient of {term} went from {first} to {last}."


def _regressors(fit: StructuralFit, level: float) -> Iterator[str]:
    draws = fit.posterior["coefficient"]
    terms = fit.coefficients().index.drop("Intercept", errors="ignore")  # the most often included first
    clear = list(terms[terms.isin(_clear(draws, level))])
    for term in clear[:_MOST_TERMS]:
        yield f"The coefficient of {term} is {estimate_from(draws.sel(term=term).to_numpy(), level, False)}."
    if clear[_MOST_TERMS:]:
        yield f"There is also a clear effect of {joined(clear[_MOST_TERMS:])}."
    elif len(terms) > len(clear):
        yield f"No {'other ' if clear else ''}regressor has a clear effect on its own."


def _clear(draws: xr.DataArray, level: float) -> list[str]:
    """The labels of those whose interval excludes zero."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return list(draws.indexes[draws.dims[2]][(lower > 0) | (upper < 0)])
