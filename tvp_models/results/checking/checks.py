"""The checks of one series' errors, and what each found in words."""

import enum
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvp_models.numerics.kalman import StateSpace
from tvp_models.results.arguments import Name
from tvp_models.results.checking import events, statistics
from tvp_models.results.checking.events import Cleaned, Event
from tvp_models.results.checking.scores import scores
from tvp_models.results.wording import joined, p_value, plain, when

OUTLIERS, SHIFTS, VARIANCE, CORRELATION, NORMALITY = TOPICS = (
    "Outliers",
    "Level shifts",
    "Variance",
    "Autocorrelation",
    "Normality",
)
FALSE_ALARM = 0.01  # of each check, over all series of a fit
_FEWEST_ROWS, _FEWEST_ERRORS = 10, 20
_WIDENING, _DIFFUSE = 1e3, 4  # of the first states' variance, and of a prediction's that rests on them
_FOR_HEAVY_TAILS = 1.5  # times the limit
_DISTORTING = 5  # the events' sum of squared sizes, over the root of the number of rows
_LAGS, _FEWEST_CYCLES = 10, 3
_LEAST_CORRELATION, _LEAST_SD_RATIO, _LEAST_SKEWNESS, _LEAST_KURTOSIS = 0.15, 1.5, 0.75, 4.5


class Outcome(enum.Enum):
    FAILED = "look at this"
    HANDLED = "allowed for"
    PASSED = "passed"
    SKIPPED = "not checked"


class Check(NamedTuple):
    topic: str
    outcome: Outcome
    text: str
    advice: str = ""  # with config in backticks
    brief: str = ""  # of what stands out, to follow "the checks found"
    series: Hashable = None  # in a fit of several


class Advice(NamedTuple):
    """What to try in a model's config. `correlation` and `season` may hold {lag}."""

    outlier: str
    shift: str
    variance: str
    correlation: str
    season: str
    tails: str


@dataclass(frozen=True)
class Errors:
    """One series under a linear normal model, at the centre of its posterior.

    Attributes:
        steady: the model with its paths of variances smoothed, so that none has a spike that hides an event.
        walk_variance: of a random walk that y has besides the model's states.
        lags: those of y that the model reads.
        periods: marks the rows that can have a y, if not all can.
        allows_for: by topic, why such a finding would be no fault of this model.
    """

    y: pd.Series
    model: StateSpace
    steady: StateSpace
    advice: Advice
    allows_for: dict[str, str]
    walk_variance: float = 0.0
    lags: Sequence[int] = ()
    seasons: Sequence[int] = ()
    periods: np.ndarray | None = None


def skipped(reason: str, topics: Sequence[str] = TOPICS) -> list[Check]:
    return [Check(topic, Outcome.SKIPPED, reason) for topic in topics]


def checks_of(errors: Errors, false_alarm: float = FALSE_ALARM) -> list[Check]:
    """One for each topic."""
    return checks_given(errors, *events_in(errors, false_alarm), false_alarm)


def events_in(errors: Errors, false_alarm: float) -> tuple[list[Event], Cleaned]:
    data = Cleaned(errors.y.to_numpy(float), np.full(len(errors.y), errors.walk_variance))
    if (rows := errors.y.count()) < _FEWEST_ROWS:
        return [], data
    data = data.without(int(errors.y.notna().argmax()), True, ())  # or a constant bias would pass for an early shift
    least = events.limit(rows, false_alarm) * (_FOR_HEAVY_TAILS if NORMALITY in errors.allows_for else 1)
    return events.search(_widened(errors.steady), data, errors.lags, least)


def checks_given(errors: Errors, found: list[Event], data: Cleaned, false_alarm: float) -> list[Check]:
    if errors.y.count() < _FEWEST_ROWS:
        return skipped(f"There are fewer than {_FEWEST_ROWS} observations.")
    wide, usual = scores(_widened(errors.model), *data), scores(errors.model, *data)
    # The first rows, while the states are still unknown, and the row of a shift have no error to speak of.
    is_void = (wide.variances > _DIFFUSE * usual.variances) | (data.shift_variance > errors.walk_variance)
    rest = pd.Series(np.where(is_void, np.nan, wide.errors), errors.y.index)
    rest = rest if errors.periods is None else rest[errors.periods]
    checks = [event_check(topic, errors, found) for topic in (OUTLIERS, SHIFTS)]
    if rest.count() < _FEWEST_ERRORS or not rest.std() > 0:
        return checks + skipped(f"There are fewer than {_FEWEST_ERRORS} one-step errors that vary.", TOPICS[2:])
    return checks + list(_checks_of_the_rest(errors, rest, found, false_alarm))


def event_check(topic: str, errors: Errors, found: list[Event]) -> Check:
    of_topic = [event for event in found if event.is_shift == (topic == SHIFTS)]
    if topic == OUTLIERS:
        check = outlier_check({event.row: event.size for event in of_topic}, errors.y.index, errors.advice.outlier)
    else:
        check = _shift_check(of_topic, errors.y.index, errors.advice.shift)
    if not of_topic:
        return check
    if len(found) == events.MOST_EVENTS:
        check = check._replace(text=f"{check.text} The search stopped there, so there may be more.")
    if topic not in errors.allows_for:
        return check
    advice = check.advice if topic == OUTLIERS else ""
    return check._replace(outcome=Outcome.HANDLED, text=f"{check.text} {errors.allows_for[topic]}", advice=advice)


def outlier_check(sizes: dict[int, float], index: pd.Index, advice: str) -> Check:
    """`sizes` are by row."""
    if not sizes:
        return Check(OUTLIERS, Outcome.PASSED, "No single value stands out clearly from those around it.")
    dates, each = [when(index[row], index) for row in sizes], []
    for date, size in zip(dates, sizes.values(), strict=True):
        side = "above" if size > 0 else "below"
        each.append(f"{date} lies {plain(abs(size), 2)} standard deviations {side}")
    what = "outliers" if len(dates) > 1 else "an outlier"
    text = f"The value of {joined(each)} what the others imply."
    return Check(OUTLIERS, Outcome.FAILED, text, advice, f"{what} at {joined(dates, 3)}")


def _shift_check(shifts: list[Event], index: pd.Index, advice: str) -> Check:
    if not shifts:
        return Check(SHIFTS, Outcome.PASSED, "The level makes no jump that the model cannot explain.")
    dates, each = [when(index[shift.row], index) for shift in shifts], []
    for date, shift in zip(dates, shifts, strict=True):
        direction = "up" if shift.size > 0 else "down"
        each.append(f"{direction} at {date} ({plain(abs(shift.size), 2)} standard errors)")
    what = "level shifts" if len(dates) > 1 else "a level shift"
    return Check(SHIFTS, Outcome.FAILED, f"The level jumps {joined(each)}.", advice, f"{what} at {joined(dates, 3)}")


def _widened(model: StateSpace) -> StateSpace:
    """The prior of the first level may be centred on the first y, and that may be the outlier."""
    return model._replace(states=model.states._replace(initial_variance=_WIDENING * model.states.initial_variance))


def _checks_of_the_rest(errors: Errors, rest: pd.Series, found: list[Event], false_alarm: float) -> Iterator[Check]:
    if VARIANCE in errors.allows_for:
        check, values = Check(VARIANCE, Outcome.HANDLED, errors.allows_for[VARIANCE]), rest.to_numpy()
    else:
        check, values = _variance(errors, rest, false_alarm)
    yield check

    unforeseen = [event for event in found if (SHIFTS if event.is_shift else OUTLIERS) not in errors.allows_for]
    is_distorted = sum(event.size**2 for event in unforeseen) > _DISTORTING * np.sqrt(rest.count())
    reason = "The outliers or shifts distort the fit too much to tell. Deal with them, and run it again."
    for topic, test in (CORRELATION, _correlation), (NORMALITY, _normality):
        if topic in errors.allows_for:
            yield Check(topic, Outcome.HANDLED, errors.allows_for[topic])
        elif is_distorted:
            yield Check(topic, Outcome.SKIPPED, reason)
        else:
            yield test(errors, values, false_alarm)


def _variance(errors: Errors, rest: pd.Series, false_alarm: float) -> tuple[Check, np.ndarray]:
    """Also the errors without the break that it finds, which would pass for heavy tails."""
    values = rest.to_numpy().copy()
    p, row, ratio = statistics.variance_break(values)
    if not (p < false_alarm and max(ratio, 1 / ratio) >= _LEAST_SD_RATIO):
        return Check(VARIANCE, Outcome.PASSED, "The size of the errors shows no clear break."), values
    values[row:] /= ratio
    date = when(rest.index[row], rest.index)
    text = f"From about {date} on, the errors are {plain(ratio, 2)} times as large as before ({p_value(p)})."
    brief = f"{'larger' if ratio > 1 else 'smaller'} errors from about {date} on"
    return Check(VARIANCE, Outcome.FAILED, text, errors.advice.variance, brief), values


def _correlation(errors: Errors, values: np.ndarray, false_alarm: float) -> Check:
    count = np.isfinite(values).sum()
    short = range(1, min(_LAGS, count // 5) + 1)
    seasons = [lag for lag in errors.seasons if lag > 1 and _FEWEST_CYCLES * lag <= count]
    tests = [statistics.ljung_box(values, lags) for lags in (short, *([lag] for lag in seasons))]
    significant = [test for test in tests if test.p < false_alarm / len(tests)]
    failed = [test for test in significant if abs(test.correlation) >= _LEAST_CORRELATION]
    if not failed:
        where = f"lags 1 to {short[-1]}" + (f", or at the seasonal lag {joined(seasons)}" if seasons else "")
        return Check(CORRELATION, Outcome.PASSED, f"The errors show no marked correlation at {where}.")
    p, lag, correlation = max(failed, key=lambda test: abs(test.correlation))
    where = f"{'the seasonal ' if lag in seasons else ''}lag {lag}"
    text = (
        f"The errors have a correlation of {correlation:.2f} at {where} (Ljung-Box test, {p_value(p)}), so the model "
        "leaves a pattern unused, and its intervals may be wrong."
    )
    advice = (errors.advice.season if lag in seasons else errors.advice.correlation).replace("{lag}", str(lag))
    return Check(CORRELATION, Outcome.FAILED, text, advice, f"errors that are correlated at {where}")


def _normality(errors: Errors, values: np.ndarray, false_alarm: float) -> Check:
    p, skewness, kurtosis = statistics.jarque_bera(values)
    shape = f"skewness {skewness:z.1f} and kurtosis {kurtosis:.1f}, where the normal has 0 and 3"
    # In samples of usual sizes, the test rejects several times as often as its p-value says.
    if p >= false_alarm / 10 or (abs(skewness) < _LEAST_SKEWNESS and kurtosis < _LEAST_KURTOSIS):
        return Check(NORMALITY, Outcome.PASSED, f"The errors are not clearly far from normal: {shape}.")
    text = f"The errors are far from normal: {shape} (Jarque-Bera test, {p_value(p)}). The intervals may be wrong."
    if abs(skewness) >= _LEAST_SKEWNESS and kurtosis < 3 + 3 * skewness**2:
        hint = "If the series is positive and varies more where it is high, model its log. " if skewness > 0 else ""
        return Check(NORMALITY, Outcome.FAILED, text, hint + errors.advice.tails, "skewed errors")
    return Check(NORMALITY, Outcome.FAILED, text, errors.advice.tails, "errors with heavy tails")


def checks_of_several(series: Mapping[Name, Errors], lags: Sequence[int] = ()) -> list[Check]:
    """What stands out in each series, and one line for the rest. At these `lags`, each series reads all others."""
    false_alarm = FALSE_ALARM / len(series)
    found = {name: events_in(errors, false_alarm) for name, errors in series.items()}
    outliers = [event for of_series, _ in found.values() for event in of_series if not event.is_shift]
    echoes = {outlier.row + lag for outlier in outliers for lag in lags}
    each = {}
    for name, (of_series, cleaned) in found.items():
        fresh = [event for event in of_series if event.row not in echoes]
        each[name] = checks_given(series[name], fresh, cleaned, false_alarm)
    checks = []
    for of_topic in zip(*each.values(), strict=True):
        named = [check._replace(series=name) for name, check in zip(each, of_topic, strict=True)]
        if notable := [check for check in named if check.brief]:
            checks += notable
        elif passed := [check.series for check in named if check.outcome is Outcome.PASSED]:
            others = "" if len(passed) == len(named) else " The other series could not be checked."
            checks.append(Check(named[0].topic, Outcome.PASSED, f"Nothing stands out in {joined(passed)}.{others}"))
        else:
            checks.append(of_topic[0])
    return checks
