"""What an average of structural models has found, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tvp_models.components.smooth_season import SmoothSeason
from tvp_models.data.calendar import labels
from tvp_models.errors import listing
from tvp_models.models.auto.scales import COUNT, LEVEL
from tvp_models.models.structural import findings as structural
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.results.checking.checks import OUTLIERS, SHIFTS, Advice, Check, Outcome, checks_of
from tvp_models.results.checking.sources import EMPTY_THE_CELL
from tvp_models.results.findings import Findings, on_the_forecast, parameters, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import joined, percent, plain, sample, when

if TYPE_CHECKING:
    from tvp_models.models.auto.fit import AutoStructuralFit

_SURE = 0.95
_CLEAR = 1.0  # the mean square of a component's posterior mean, over its mean posterior variance
_ADVICE = Advice(
    outlier=f"{EMPTY_THE_CELL} If it falls on a holiday, list that in `holidays`.",
    shift=f"Add {structural.DUMMY}, or fit only the rows from that date on.",
    variance="Fit only the rows from that date on, or use `type: Structural` with `volatility: StochasticVolatility`.",
    correlation="Add a regressor that is missing, or use `type: Structural` with an `Autoregressive` component.",
    season="List {lag} in `seasons`. If the model has that season, add `holidays`, or fit only the recent rows.",
    tails="Use `type: Structural` with `family: StudentT`. If the large errors fall on holidays, add `holidays`.",
)
_EVENTS = {OUTLIERS: ("outliers", "outlier"), SHIFTS: ("breaks", "level shift")}  # in the fit's settings, and in words
_IF_MORE_MAY_COME = {
    OUTLIERS: "If more may come, use `type: Structural` with `family: StudentT`, whose intervals allow for them.",
    SHIFTS: "If more may come, use `type: Structural` with a `StudentLinearTrend`, whose intervals allow for them.",
}


def findings(fit: AutoStructuralFit) -> list[str]:
    return [_scale(fit), _trend(fit, _SURE), *_seasons(fit), *_others(fit), *_interventions(fit).values()]


def report_findings(fit: AutoStructuralFit, forecast: Forecast | None, level: float) -> Findings:
    """With all else that a report opens with."""
    design = fit.average.design
    regressors = f", with {joined(design.terms, 4)} as regressors" if design.terms else ""
    fitted = [
        f"An automatic structural model was fitted to {design.target}, with {sample(design.series)}.",
        f"It splits the series into a trend, any seasons and noise{regressors}, and shrinks away what is not needed.",
        _scale(fit),
    ]
    found = [_trend(fit, level), *_seasons(fit), *_others(fit)]
    ahead, leading = on_the_forecast(forecast, level), ["forecast", "components"]
    report = sampled_findings(fit, fitted, found, ahead, _checks(fit), leading)
    cautions = [*fit.troubles, *filter(None, design.notes.values())]
    return replace(report, cautions=cautions, appendix=[parameters(fit, level)])


def _checks(fit: AutoStructuralFit) -> list[Check]:
    """Of the member with the most weight, together with what the fit has already dealt with."""
    leader, index = fit.average.leader, fit.average.design.index
    if fit.weights.index[0] == COUNT:
        return [check._replace(advice=check.advice and _ADVICE.outlier) for check in structural.checks(leader)]
    checks = checks_of(structural.errors(leader.predictor, _ADVICE))
    for topic, text in _interventions(fit).items():
        key, noun = _EVENTS[topic]
        dates = [when(date, index) for date in index[fit.settings[key]]]
        brief = f"the {noun}{'s' if len(dates) > 1 else ''} at {joined(dates, 3)}"
        place = [check.topic for check in checks].index(topic)
        if not checks[place].brief:  # it found no further one
            del checks[place]
        checks.insert(place, Check(topic, Outcome.HANDLED, text, _IF_MORE_MAY_COME[topic], brief))
    return checks


def _scale(fit: AutoStructuralFit) -> str:
    name, weights = fit.average.design.target, fit.weights
    if weights.index[0] == COUNT:
        return f"{name} is a small or intermittent count, so it is fitted as negative binomial."
    if len(weights) == 1:
        which = "its own" if weights.index[0] == LEVEL else f"the {weights.index[0]}"
        return f"{name} is fitted on {which} scale."
    shares = ", ".join(f"{scale} {weight:.0%}" for scale, weight in weights.items())
    return f"{name} is fitted on {len(weights)} scales, whose forecasts are averaged: {shares}."


def _trend(fit: AutoStructuralFit, level: float) -> str:
    """Its long-run drift; or if that is unclear, its slope in the last row."""
    for variable, time in ("slope_mean", "In the long run"), ("slope", "At present"):
        steps = _steps(fit, variable)
        if way := structural.direction(steps, level):
            probabilities = [(1 - level) / 2, 0.5, (1 + level) / 2]
            lower, median, upper = np.quantile(steps * np.sign(np.median(steps)), probabilities)
            interval = f"{percent(level)}: {plain(lower)} to {plain(upper)}"
            return f"{time} the trend is {way}, by {plain(median)} a period ({interval})."
    return "The trend is neither clearly rising nor falling."


def _steps(fit: AutoStructuralFit, variable: str) -> np.ndarray:
    """What a slope adds to y in a period, from the last row without its seasons."""
    seasons, average = [season.label for season in _seasonal(fit)], fit.average

    def signal_and_slope(member: StructuralFit) -> np.ndarray:
        last = member.all_draws[["contribution", variable]].isel(time=-1)
        signal = last["contribution"].drop_sel(component=seasons).sum("component")
        return np.stack([signal, last[variable]], axis=-1)

    def step(member: int, both: np.ndarray) -> np.ndarray:
        scale = average.scales[member]
        return scale.centre(both.sum(-1)) - scale.centre(both[..., 0])

    by_member = [signal_and_slope(member) for member in fit.members.values()]
    return average.picks(fit.settings["draws"]).mixed(by_member, step)


def _seasons(fit: AutoStructuralFit) -> Iterator[str]:
    design = fit.average.design
    for season in _seasonal(fit):
        name = f"of the {season.period}" if isinstance(season.period, str) else f"of {season.period:g} rows"
        draws = _draws(fit, season.label)
        cycle = draws[:, -round(season.rows_in_a_cycle(design.clock())) :].mean(0)
        if _is_clear(draws):
            span = f"{plain(cycle.min())} and {plain(cycle.max())}"
            yield f"There is a season {name}. In its last cycle it adds between {span}."
        else:
            yield f"No season {name} shows clearly, so it is shrunk towards zero."
    if not _seasonal(fit) and fit.model.seasons is None:
        if design.calendar.steps_per_year is None and "year" not in str(design.index.name).lower():
            yield "The rows have no dates, so no season was fitted. If they have one, give its period as seasons=[12]."
        elif (design.calendar.steps_per_year or 0) >= 2:
            yield "The data are too short for a season."


def _others(fit: AutoStructuralFit) -> Iterator[str]:
    if "swings" in fit.posterior.indexes["component"] and _is_clear(swings := _draws(fit, "swings")):
        size = float(np.sqrt((swings**2).mean()))
        yield f"There are passing swings about the trend, with a standard deviation of {plain(size)}."
    posterior = fit.average.leader.posterior
    for variable, noun in ("coefficient", "regressor"), ("holidays_effect", "holiday"):
        if variable not in posterior:
            continue
        p_positive = (posterior[variable] > 0).mean(("chain", "draw")).to_series()
        clear = p_positive[abs(2 * p_positive - 1) > _SURE]
        if len(clear):
            effects = [f"{term} ({'up' if p > 0.5 else 'down'})" for term, p in clear.items()]
            yield f"The {noun}s with a clear effect are {listing(effects)}."
        else:
            yield f"No {noun} has a clear effect on its own."


def _interventions(fit: AutoStructuralFit) -> dict[str, str]:
    """By the topic of the check that would find them."""
    index, texts = fit.average.design.index, {}
    if rows := fit.settings["outliers"]:
        texts[OUTLIERS] = f"Set aside as outliers: {labels(index[rows])}. The intervals allow for no more like them."
    if rows := fit.settings["breaks"]:
        texts[SHIFTS] = f"The level shifted at {labels(index[rows])}. The intervals allow for no more such shifts."
    return texts


def _seasonal(fit: AutoStructuralFit) -> list[SmoothSeason]:
    return [part for part in fit.average.leader.model.components if isinstance(part, SmoothSeason)]


def _draws(fit: AutoStructuralFit, component: str) -> np.ndarray:
    draws = fit.posterior["contribution"].sel(component=component).to_numpy()
    return draws.reshape(-1, draws.shape[-1])


def _is_clear(draws: np.ndarray) -> bool:
    return bool((draws.mean(0) ** 2).mean() > _CLEAR * draws.var(0).mean())
