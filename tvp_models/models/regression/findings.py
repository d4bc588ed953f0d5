"""What a regression has found, in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tvp_models.data.formula import split_formula
from tvp_models.models.regression.verdicts import VERDICTS
from tvp_models.numerics.kalman import StateSpace
from tvp_models.results.checking import sources
from tvp_models.results.checking.checks import Advice, Check, checks_of
from tvp_models.results.checking.counts import count_checks
from tvp_models.results.checking.sources import EMPTY_THE_CELL, IF_MORE_MAY_COME, TRY_STUDENT, TRY_VOLATILITY
from tvp_models.results.findings import Findings, on_the_errors, on_the_forecast, on_the_volatility, sampled_findings
from tvp_models.results.wording import during, estimate_from, joined, sample

_MOST_TERMS = 3
_BETTER_MODEL = "A random walk is only a benchmark, with no options. Try `type: AutoStructural`."
_STUDENT_REGRESSION = "`type: TVPRegression` takes `family: StudentT`, which gives extreme values less weight."


def findings(fit: Any, forecast: Any, level: float) -> Findings:
    design = fit.bound.design
    regressors = [term for term in design.terms if term != "Intercept"]
    what = f"A regression on {joined(regressors)}, whose coefficients may drift over time,"
    fitted = [
        f"{what if regressors else 'A level that may drift over time'} was fitted to {design.target}, with "
        f"{sample(design.series)}.",
        *on_the_errors(fit),
    ]
    if len(fit.bound.terms) > len(design.terms):
        fitted.append(f"That variance, {fit.bound.terms[-1]}, is itself a regressor, so that it may move the mean.")
    found = [*_verdicts(fit, level), *on_the_volatility(fit)]
    return sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), checks(fit), ["coefficients"])


def random_walk_findings(fit: Any, forecast: Any, level: float) -> Findings:
    design, sd = fit.bound.design, np.sqrt(fit.posterior["sigma2"].to_numpy())
    fitted = [
        f"A random walk was fitted to {design.target}, with {sample(design.series)}.",
        "It expects each value to equal the one before, and serves as a benchmark for other models.",
    ]
    found = [f"The change from one period to the next has a standard deviation of {estimate_from(sd, level)}."]
    advice = Advice(EMPTY_THE_CELL, *[_BETTER_MODEL] * 5)
    own = checks_of(sources.sampled_errors(fit.predictor, advice, _model))
    whole = sampled_findings(fit, fitted, found, on_the_forecast(forecast, level), own, ["forecast", "fitted"])
    run, *_, parameters = fit.overview()
    whole = replace(whole, sections=[run, parameters._replace(table=parameters.table.loc[["sigma2"]])])
    exact = ["The posterior has a closed form, so no sampler had to converge."]
    return whole if fit.settings["sampler"] != "gibbs" else replace(whole, trust=exact, cautions=fit.bound.notes)


def checks(fit: Any) -> list[Check]:
    if not fit.bound.ssm.volatility.has_noise:
        x = fit.bound.design.x
        return count_checks(fit.predictor, lambda draws, rows: np.einsum("nkt,tk->nt", draws["beta"][..., rows], x))
    is_in_mean, left = hasattr(fit.model, "shrinkage"), split_formula(fit.model.formula)[0]
    tails, jumps = (_STUDENT_REGRESSION, "shrinkage: dhs") if is_in_mean else (TRY_STUDENT, "prior: DynamicHorseshoe")
    advice = Advice(
        outlier=EMPTY_THE_CELL + f" {tails if is_in_mean else IF_MORE_MAY_COME}" * ("weight" not in fit.posterior),
        shift=f"Set `{jumps}` in the model, so that coefficients may jump, or add a regressor that is 0 before that "
        "date and 1 from it on.",
        variance=TRY_VOLATILITY,
        correlation=f"Add `lag({left}, {{lag}})` to the formula, or a regressor that is missing.",
        season=f"Add `lag({left}, {{lag}})` to the formula, or use `type: AutoStructural`, which models seasons.",
        tails=tails,
    )
    return checks_of(sources.sampled_errors(fit.predictor, advice, _model))


def _model(bound: Any, draws: sources.Draws) -> StateSpace:
    rows = len(bound.index)
    variance = bound.ssm.volatility.variance(draws) + np.zeros(len(bound.arrays.y))
    design = bound.columns(bound.arrays.x[:rows], np.median(variance, axis=0)[:rows])
    noise = np.median(variance / draws.get("weight", 1), axis=0)[:rows] + bound.arrays.noise_floor
    drift_sd = np.array(draws.get("drift_sd", draws["theta_sr"]))
    if (pivot := draws.get("pivot")) is not None:  # the slopes' steps move the level too
        passed_on = np.einsum("nk,nk...->n...", pivot**2, drift_sd[:, 1 : 1 + pivot.shape[1]] ** 2)
        drift_sd[:, 0] = np.sqrt(drift_sd[:, 0] ** 2 + passed_on)
    return sources.random_walks(design, draws["beta"][..., 0], drift_sd, noise)


def _verdicts(fit: Any, level: float) -> Iterator[str]:
    table, beta, index = fit.verdicts(), fit.posterior["beta"], fit.bound.index
    terms = {verdict: list(table.index[table["verdict"] == verdict]) for verdict in VERDICTS}
    first, last = during(index[0], index), during(index[-1], index)
    changed = [_named(term, fit) for term in terms["varying"]]
    if not changed:
        yield "No coefficient has clearly changed over time."
    elif changed[1:]:
        yield f"T{joined(['t' + name[1:] for name in changed])[1:]} have changed over time."
    slopes = [term for term in terms["varying"] if term != "Intercept"]
    for number, term in enumerate(slopes[:_MOST_TERMS] or terms["varying"]):
        path = beta.sel(term=term).to_numpy()
        start, end = estimate_from(path[..., 0], level, not number), estimate_from(path[..., -1], level, False)
        centre = path.mean((0, 1))
        peak = abs(centre - (centre[0] + centre[-1]) / 2).argmax()
        between = f", by way of {estimate_from(path[..., peak], level, False)} {during(index[peak], index)}"
        between *= bool(abs(2 * centre[peak] - centre[0] - centre[-1]) > 2 * abs(centre[-1] - centre[0]))
        verb = "went" if changed[1:] else "has changed over time,"
        yield f"{_named(term, fit)} {verb} from {start} {first} to {end} {last}{between}."
    for number, term in enumerate(terms["constant"][:_MOST_TERMS]):
        average = estimate_from(beta.sel(term=term).to_numpy().mean(-1), level, not number and not terms["varying"])
        yield f"{_named(term, fit)} shows no clear change, and averages {average}."
    if others := terms["constant"][_MOST_TERMS:]:
        yield f"No clear change shows for {joined(others)} either."
    if terms["collinear"]:
        names = _in_words(terms["collinear"])
        yield f"The data cannot tell apart the effects of {joined(names)}, which matter or vary jointly."
    if terms["near zero"]:
        names = _in_words(terms["near zero"])
        yield f"The data cannot tell the effect of {joined(names)} from zero."


def _in_words(terms: list[str]) -> list[str]:
    return ["the intercept" if term == "Intercept" else term for term in terms]


def _named(term: str, fit: Any) -> str:
    if term != "Intercept":
        return f"The coefficient of {term}"
    return "The intercept" if fit.bound.terms[1:] else "The level"
