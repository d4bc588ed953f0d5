"""The report's checks of the errors: their statistics, their size and their power."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import tvp_models as tvp
from tvp_models.models.structural import findings as structural
from tvp_models.numerics.kalman import States, StateSpace, Step
from tvp_models.numerics.leave_one_out import shock_scores
from tvp_models.results.checking import sources, statistics
from tvp_models.results.checking.checks import (
    CORRELATION,
    FALSE_ALARM,
    NORMALITY,
    OUTLIERS,
    SHIFTS,
    TOPICS,
    VARIANCE,
    Advice,
    Errors,
    Outcome,
    checks_of,
    checks_of_several,
)
from tvp_models.results.checking.scores import scores

STORED = Path(__file__).parents[1] / "stored" / "format_2"
ADVICE = Advice("outlier", "shift", "variance", "lag {lag}", "season {lag}", "tails")
QUARTERS = pd.period_range("1995Q1", periods=120, freq="Q")
ROWS, IN_2020 = len(QUARTERS), QUARTERS.get_loc("2020Q2")
DRIFT = 0.3


def local_level(y, noise=1.0, **others):
    """Its first level is centred on the first y, as in a structural model."""
    steps = Step(np.ones((ROWS, 1)), np.full((ROWS, 1), DRIFT**2))
    model = StateSpace(States(steps, y[:1], np.var(y, keepdims=True)), np.ones(ROWS) * noise)
    steady = model._replace(noise_variance=sources.smoothed(model.noise_variance))
    return replace(Errors(pd.Series(y, QUARTERS), model, steady, ADVICE, {}, seasons=[4]), **others)


def series(rng, noise=None):
    return rng.normal(0, DRIFT, ROWS).cumsum() + (rng.normal(size=ROWS) if noise is None else noise)


def found(errors):
    return {check.topic: check for check in checks_of(errors) if check.brief}


def assert_at_most_by_chance(alarms, trials, rate):
    assert alarms <= trials * rate + 3 * np.sqrt(trials * rate)


@pytest.mark.parametrize("name", ["structural", "mixed_frequency"])
def test_the_scores_are_those_of_the_compiled_filter(name, x64):
    """Between them, the two have a transition, a loading and a tail."""
    errors = structural.errors(tvp.load(STORED / f"{name}.nc").predictor, ADVICE)
    own, seen = scores(errors.model, errors.y.to_numpy(), np.zeros(len(errors.y))), errors.y.notna()
    slope, curvature, squares = (np.asarray(part) for part in shock_scores(errors.model, errors.y.to_numpy()))
    expected = slope[seen] / np.sqrt(curvature[seen])
    assert np.nansum(own.errors**2) == pytest.approx(squares)
    np.testing.assert_allclose(own.outliers[seen], expected[:, 0], atol=1e-6)
    if name == "structural":  # its first state is the level
        np.testing.assert_allclose(own.shifts, expected[:, 1], atol=1e-6)


def test_the_tests_are_those_of_statsmodels():
    errors = np.random.default_rng(0).permutation([-1.0, 1.0] * 200)  # of one size, so that nothing is made robust
    expected = acorr_ljungbox(errors, [10])["lb_pvalue"].item()
    assert statistics.ljung_box(errors, range(1, 11))[0] == pytest.approx(expected)
    errors = np.random.default_rng(0).standard_t(8, 200)
    assert statistics.jarque_bera(errors) == pytest.approx(jarque_bera(errors)[1:])


def test_a_right_model_raises_few_false_alarms():
    rng, trials = np.random.default_rng(0), 150
    alarms = [topic for _ in range(trials) for topic in found(local_level(series(rng)))]
    assert_at_most_by_chance(len(alarms), trials * len(TOPICS), FALSE_ALARM)


@pytest.mark.parametrize("row", [0, 1, IN_2020, ROWS - 2, ROWS - 1])
@pytest.mark.parametrize("fit", ["inflated", "absorbed"])
def test_one_outlier_is_one_finding(row, fit):
    """A constant variance is inflated by the outlier, and a stochastic one rises to meet it."""
    rng, trials, others = np.random.default_rng(row), 8, 0
    noise = 1 + (400 / ROWS if fit == "inflated" else 400 * 0.1 ** abs(np.arange(ROWS) - row))
    allows_for = {} if fit == "inflated" else {VARIANCE: "", NORMALITY: ""}
    for _ in range(trials):
        checks = found(local_level(series(rng) - 20 * (np.arange(ROWS) == row), noise, allows_for=allows_for))
        assert f"{QUARTERS[row]} lies" in checks[OUTLIERS].text and "below" in checks[OUTLIERS].text
        others += len(checks) > 1 or checks[OUTLIERS].brief != f"an outlier at {QUARTERS[row]}"
    assert_at_most_by_chance(others, trials, 3 * FALSE_ALARM)


def seasonal(rng):
    return series(rng) + np.tile([1.5, 0, -1, 0, 1, -1.5, 0, 0, 1, -1, 1, -1], ROWS // 12)


FAULTS = {
    SHIFTS: (lambda rng: series(rng) + 10 * (np.arange(ROWS) >= IN_2020), "up at 2020Q2"),
    VARIANCE: (lambda rng: series(rng, rng.normal(size=ROWS) * np.where(np.arange(ROWS) < 62, 1, 4)), "about 201"),
    CORRELATION: (seasonal, "seasonal lag 12"),
    NORMALITY: (lambda rng: series(rng, 3 * rng.exponential(size=ROWS)), "far from normal"),
}


@pytest.mark.parametrize("topic", FAULTS)
def test_each_fault_is_found_and_named(topic):
    rng, (make, words) = np.random.default_rng(0), FAULTS[topic]
    noise = 9.0 if topic in (VARIANCE, NORMALITY) else 1.0
    checks = [found(local_level(make(rng), noise, seasons=[12])).get(topic) for _ in range(20)]
    assert sum(bool(check and words in check.text and check.advice) for check in checks) >= 14


def test_an_outlier_is_not_found_again_where_it_is_a_lag():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=ROWS + 1).cumsum() + 20 * (np.arange(ROWS + 1) == IN_2020 + 1)
    steps = pd.Series(np.diff(levels), QUARTERS)
    errors = sources.forecast_errors(steps, steps * 0 + steps.std(), ADVICE, {})
    assert [check.brief for check in found(errors).values()] == ["an outlier at 2020Q2"]
    echo = replace(errors, y=pd.Series(rng.normal(size=ROWS) + 15 * (np.arange(ROWS) == IN_2020 + 1), QUARTERS))
    both = checks_of_several({"source": errors, "echo": echo}, lags=[1])
    assert [(check.series, check.brief) for check in both if check.brief] == [("source", "an outlier at 2020Q2")]


def test_a_constant_bias_is_no_shift():
    errors = pd.Series(np.random.default_rng(0).normal(1, 1, ROWS), QUARTERS)
    assert not found(sources.forecast_errors(errors, errors * 0 + 1, ADVICE, {}))


def test_gaps_and_short_series_are_no_findings():
    y = series(np.random.default_rng(0))
    errors = local_level(y)
    assert not found(replace(errors, y=errors.y.where(np.arange(ROWS) % 7 > 1)))
    assert {check.outcome for check in checks_of(replace(errors, y=errors.y.where(np.arange(ROWS) < 5)))} == {
        Outcome.SKIPPED
    }
