"""What a regression has found, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvp_models.data.formula import split_formula
from tvp_models.models.regression.bound import BoundRegression
from tvp_models.models.regression.verdicts import VERDICTS
from tvp_models.numerics.kalman import StateSpace
from tvp_models.priors.sites import Draws
from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import Advice, Check, checks_of
from tvp_models.results.checking.counts import count_checks
from tvp_models.results.checking.sources import EMPTY_THE_CELL, IF_MORE_MAY_COME, TRY_STUDENT, TRY_VOLATILITY
from tvp_models.results.findings import Findings, on_the_errors, on_the_forecast, on_the_volatility, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import during, estimate_from, joined, sample

if TYPE_CHECKING:
    from tvp_models.models.regression.fit import RegressionFit

_MOST_TERMS = 3
_BETTER_MODEL = "A random walk is only a benchmark, with no options. Try `type: AutoStructural`."
_STUDENT_REGRESSION = "`type: TVPRegression` takes `family: StudentT`, which gives extreme values less weight."


def findings(fit: RegressionFit, forecast: Forecast | None, level: float) -> Findings:
    design = fit.bound.design
    if regressors := [term for term in design.terms if term != "Intercept"]:
        subject = f"A regression on {joined(regressors)}, whose coefficients may drift over time,"
    else:
        subject = "A level that may drift over time"
    fitted = [f"{subject} was fitted to {design.target}, with {sample(design.series)}.", *on_the_errors(fit)]
    if len(fit.bound.terms) > len(design.terms):
        fitted.append(f"That variance, {fit.bound.terms[-1]}, is itself a regressor, so that it may move the mean.")
    found = [*_verdicts(fit, level), *on_the_volatility(fit)]
    return sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checks(fit), ["coefficients"])


def random_walk_findings(fit: RegressionFit, forecast: Forecast | None, level: float) -> Findings:
    design = fit.bound.design
    fitted = [
        f"A random walk was fitted to {design.target}, with {sample(design.series)}.",
        "It expects each value to equal the one before, and serves as a benchmark for other models.",
    ]
    sd = np.sqrt(fit.posterior["sigma2"].to_numpy())
    found = [f"The change from one period to the next has a standard deviation of {estimate_from(sd, level)}."]
    advice = Advice(EMPTY_THE_CELL, *[_BETTER_MODEL] * 5)
    checked = checks_of(sources.sampled_errors(fit.predictor, advice, _model))
    report = sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checked, ["forecast", "fitted"])
    run, *_, parameters = fit.overview()
    assert parameters.table is not None
    report = replace(report, sections=[run, parameters._replace(table=parameters.table.loc[["sigma2"]])])
    if fit.settings["sampler"] != "gibbs":
        return report
    exact = "The posterior has a closed form, so no sampler had to converge."
    return replace(report, trust=[exact], cautions=fit.bound.notes)


def checks(fit: RegressionFit) -> list[Check]:
    if fit.bound.ssm.volatility.has_noise:
        return checks_of(sources.sampled_errors(fit.predictor, _advice(fit), _model))
    x = fit.bound.design.x
    return count_checks(fit.predictor, lambda draws, rows: np.einsum("nkt,tk->nt", draws["beta"][..., rows], x))


def _advice(fit: RegressionFit) -> Advice:
    if hasattr(fit.model, "shrinkage"):  # SVInMean has other keywords
        more_outliers, tails, jumps = _STUDENT_REGRESSION, _STUDENT_REGRESSION, "shrinkage: dhs"
    else:
        more_outliers, tails, jumps = IF_MORE_MAY_COME, TRY_STUDENT, "prior: DynamicHorseshoe"
    left = split_formula(fit.model.formula)[0]
    return Advice(
        outlier=EMPTY_THE_CELL if "weight" in fit.posterior else f"{EMPTY_THE_CELL} {more_outliers}",
        shift=f"Set `{jumps}` in the model, so that coefficients may jump, or add a regressor that is 0 before that "
        "date and 1 from it on.",
        variance=TRY_VOLATILITY,
        correlation=f"Add `lag({left}, {{lag}})` to the formula, or a regressor that is missing.",
        season=f"Add `lag({left}, {{lag}})` to the formula, or use `type: AutoStructural`, which models seasons.",
        tails=tails,
    )


def _model(bound: BoundRegression, draws: Draws) -> StateSpace:
    rows = len(bound.index)
    variance = bound.ssm.volatility.variance(draws) + np.zeros(len(bound.arrays.y))
    design = bound.columns(bound.arrays.x[:rows], np.median(variance, axis=0)[:rows])
    noise = np.median(variance / draws.get("weight", 1), axis=0)[:rows] + bound.arrays.noise_floor
    drift_sd = np.array(draws.get("drift_sd", draws["theta_sr"]))
    if (pivot := draws.get("pivot")) is not None:  # the slopes' steps move the level too
        passed_on = np.einsum("nk,nk...->n...", pivot**2, drift_sd[:, 1 : 1 + pivot.shape[1]] ** 2)
        drift_sd[:, 0] = np.sqrt(drift_sd[:, 0] ** 2 + passed_on)
    return sources.random_walks(design, draws["beta"][..., 0], drift_sd, noise)


def _verdicts(fit: RegressionFit, level: float) -> Iterator[str]:
    verdicts = fit.verdicts()["verdict"]
    varying, collinear, constant, near_zero = (list(verdicts.index[verdicts == verdict]) for verdict in VERDICTS)
    yield from _changes(fit, varying, level)
    for number, term in enumerate(constant[:_MOST_TERMS]):
        averages = fit.posterior["beta"].sel(term=term).to_numpy().mean(-1)
        average = estimate_from(averages, level, named=number == 0 and not varying)
        yield f"The {_noun(term, fit)} shows no clear change, and averages {average}."
    if others := constant[_MOST_TERMS:]:
        yield f"No clear change shows for {joined(others)} either."
    if collinear:
        yield f"The data cannot tell apart the effects of {_in_words(collinear)}, which matter or vary jointly."
    if near_zero:
        yield f"The data cannot tell the effect of {_in_words(near_zero)} from zero."


def _changes(fit: RegressionFit, varying: list[str], level: float) -> Iterator[str]:
    if not varying:
        yield "No coefficient has clearly changed over time."
    elif len(varying) > 1:
        subjects = joined(f"the {_noun(term, fit)}" for term in varying)
        yield f"The {subjects.removeprefix('the ')} have changed over time."
    verb = "went" if len(varying) > 1 else "has changed over time,"
    slopes = [term for term in varying if term != "Intercept"]
    for number, term in enumerate(slopes[:_MOST_TERMS] or varying):
        path = fit.posterior["beta"].sel(term=term).to_numpy()
        yield f"The {_noun(term, fit)} {verb} {_course(path, fit.bound.index, level, named=number == 0)}."


def _course(path: np.ndarray, index: pd.Index, level: float, named: bool) -> str:
    """From the first value to the last, by way of a peak if that stands out more than their difference."""

    def at(row: int, named: bool = False) -> str:
        return f"{estimate_from(path[..., row], level, named)} {during(index[row], index)}"

    mean = path.mean((0, 1))
    detour = abs(mean - (mean[0] + mean[-1]) / 2)
    course = f"from {at(0, named)} to {at(-1)}"
    return f"{course}, by way of {at(detour.argmax())}" if detour.max() > abs(mean[-1] - mean[0]) else course


def _in_words(terms: list[str]) -> str:
    return joined("the intercept" if term == "Intercept" else term for term in terms)


def _noun(term: str, fit: RegressionFit) -> str:
    if term != "Intercept":
        return f"coefficient of {term}"
    return "intercept" if len(fit.bound.terms) > 1 else "level"
