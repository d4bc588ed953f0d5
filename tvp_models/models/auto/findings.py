"""What an average of structural models has found, in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tvp_models.components.smooth_season import SmoothSeason
from tvp_models.data.calendar import labels
from tvp_models.errors import listing
from tvp_models.models.auto.scales import COUNT, LEVEL
from tvp_models.models.structural import findings as structural
from tvp_models.results.checking.checks import OUTLIERS, SHIFTS, Advice, Check, Outcome, checks_of
from tvp_models.results.checking.sources import EMPTY_THE_CELL
from tvp_models.results.findings import Findings, on_the_forecast, parameters, sampled_findings
from tvp_models.results.wording import joined, percent, plain, sample, when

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
_IF_MORE_MAY_COME = {
    OUTLIERS: "If more may come, use `type: Structural` with `family: StudentT`, whose intervals allow for them.",
    SHIFTS: "If more may come, use `type: Structural` with a `StudentLinearTrend`, whose intervals allow for them.",
}


def findings(fit: Any) -> list[str]:
    return [_scale(fit), _trend(fit, _SURE), *_seasons(fit), *_others(fit), *_interventions(fit)]


def whole_findings(fit: Any, forecast: Any, level: float) -> Findings:
    """With all else that a report opens with."""
    design, leader = fit._design, next(iter(fit.members.values()))
    regressors = f", with {joined(design.terms, 4)} as regressors" if design.terms else ""
    fitted = [
        f"An automatic structural model was fitted to {design.target}, with {sample(design.series)}.",
        f"It splits the series into a trend, any seasons and noise{regressors}, and shrinks away what is not needed.",
        _scale(fit),
    ]
    found = [_trend(fit, level), *_seasons(fit), *_others(fit)]
    ahead, leading = on_the_forecast(forecast, level), ["forecast", "components"]
    whole = sampled_findings(fit, fitted, found, ahead, _checks(fit, leader), leading)
    cautions = [*fit.troubles, *filter(None, design.notes.values())]
    return replace(whole, cautions=cautions, appendix=[parameters(fit, level)])


def _checks(fit: Any, leader: Any) -> list[Check]:
    """Of the member with the most weight, together with what the fit has already dealt with."""
    if fit.weights.index[0] == COUNT:
        return [check._replace(advice=check.advice and _ADVICE.outlier) for check in structural.checks(leader)]
    checks, index = checks_of(structural.errors(leader.predictor, _ADVICE)), fit._design.index
    known = [(OUTLIERS, "outlier", "outliers"), (SHIFTS, "level shift", "breaks")]
    known = [(topic, noun, key) for topic, noun, key in known if fit.settings[key]]
    for (topic, noun, key), text in zip(known, _interventions(fit), strict=True):
        dates = [when(date, index) for date in index[fit.settings[key]]]
        brief = f"the {noun}{'s' * (len(dates) > 1)} at {joined(dates, 3)}"
        place = [check.topic for check in checks].index(topic)
        advice = _IF_MORE_MAY_COME[topic]
        checks[place : place + (not checks[place].brief)] = [Check(topic, Outcome.HANDLED, text, advice, brief)]
    return checks


def _scale(fit: Any) -> str:
    name, weights = fit._design.target, fit.weights
    if weights.index[0] == COUNT:
        return f"{name} is a small or intermittent count, so it is fitted as negative binomial."
    if len(weights) == 1:
        return f"{name} is fitted on {'its own' if weights.index[0] == LEVEL else f'the {weights.index[0]}'} scale."
    shares = ", ".join(f"{scale} {weight:.0%}" for scale, weight in weights.items())
    return f"{name} is fitted on {len(weights)} scales, whose forecasts are averaged: {shares}."


def _trend(fit: Any, level: float) -> str:
    """Its long-run drift; or if that is unclear, its slope in the last row."""
    for variable, time in ("slope_mean", "In the long run"), ("slope", "At present"):
        steps = _steps(fit, variable)
        if abs(2 * (steps > 0).mean() - 1) > level:
            probabilities = [(1 - level) / 2, 0.5, (1 + level) / 2]
            lower, median, upper = np.quantile(steps * np.sign(np.median(steps)), probabilities)
            way = "rising" if np.median(steps) > 0 else "falling"
            interval = f"{percent(level)}: {plain(lower)} to {plain(upper)}"
            return f"{time} the trend is {way}, by {plain(median)} a period ({interval})."
    return "The trend is neither clearly rising nor falling."


def _steps(fit: Any, variable: str) -> np.ndarray:
    """What a slope adds to y in a period, from the last row without its seasons."""

    def signal_and_slope(draws: Any) -> np.ndarray:
        last = (
            draws[["contribution", variable]].isel(time=-1).drop_sel(component=[part.label for part in _seasonal(fit)])
        )
        return np.stack([last["contribution"].sum("component"), last[variable]], axis=-1)

    def step(member: int, both: np.ndarray) -> np.ndarray:
        return fit._scales[member].centre(both.sum(-1)) - fit._scales[member].centre(both[..., 0])

    return fit._picks(fit.settings["draws"]).mixed(
        [signal_and_slope(own.all_draws) for own in fit.members.values()], step
    )


def _seasons(fit: Any) -> Iterator[str]:
    clock = fit._design.clock()
    for season in _seasonal(fit):
        name = f"of the {season.period}" if isinstance(season.period, str) else f"of {season.period:g} rows"
        draws = _draws(fit, season.label)
        cycle = draws[:, -round(season.rows_in_a_cycle(clock)) :].mean(0)
        if _is_clear(draws):
            span = f"{plain(cycle.min())} and {plain(cycle.max())}"
            yield f"There is a season {name}. In its last cycle it adds between {span}."
        else:
            yield f"No season {name} shows clearly, so it is shrunk towards zero."
    if not _seasonal(fit) and fit.model.seasons is None:
        if clock.calendar.steps_per_year is None and "year" not in str(clock.index.name).lower():
            yield "The rows have no dates, so no season was fitted. If they have one, give its period as seasons=[12]."
        elif (clock.calendar.steps_per_year or 0) >= 2:
            yield "The data are too short for a season."


def _others(fit: Any) -> Iterator[str]:
    leader, names = next(iter(fit.members.values())), fit.posterior.indexes["component"]
    if "swings" in names and _is_clear(_draws(fit, "swings")):
        size = float(np.sqrt((_draws(fit, "swings") ** 2).mean()))
        yield f"There are passing swings about the trend, with a standard deviation of {plain(size)}."
    for variable, what in ("coefficient", "regressor"), ("holidays_effect", "holiday"):
        if variable in leader.posterior:
            above = (leader.posterior[variable] > 0).mean(("chain", "draw")).to_series()
            clear = [
                f"{term} ({'up' if share > 0.5 else 'down'})"
                for term, share in above.items()
                if abs(2 * share - 1) > _SURE
            ]
            yield (
                f"The {what}s with a clear effect are {listing(clear)}."
                if clear
                else f"No {what} has a clear effect on its own."
            )


def _interventions(fit: Any) -> Iterator[str]:
    index, found = fit._design.index, fit.settings
    if found["outliers"]:
        yield f"Set aside as outliers: {labels(index[found['outliers']])}. The intervals allow for no more like them."
    if found["breaks"]:
        yield f"The level shifted at {labels(index[found['breaks']])}. The intervals allow for no more such shifts."


def _seasonal(fit: Any) -> list[SmoothSeason]:
    return [part for part in next(iter(fit.members.values())).model.components if isinstance(part, SmoothSeason)]


def _draws(fit: Any, component: str) -> np.ndarray:
    draws = fit.posterior["contribution"].sel(component=component).to_numpy()
    return draws.reshape(-1, draws.shape[-1])


def _is_clear(draws: np.ndarray) -> bool:
    return bool((draws.mean(0) ** 2).mean() > _CLEAR * draws.var(0).mean())
