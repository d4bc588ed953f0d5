"""Changing the future changes no earlier forecast or score.

Each test draws a date, replaces every value from that date on, and runs a workflow on both tables with one seed.
"""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tvp_models as tvp

ROWS = 48
MONTHS = pd.date_range("2015-01-01", periods=ROWS, freq="MS")
QUICK = {"chains": 2, "draws": 50, "warmup": 50, "thin": 1, "seed": 1, "progress": False}
LEVEL = [tvp.LocalLevel()]
SAMPLED = {
    "random walk": tvp.RandomWalk("log(y / z) ~ 1"),
    "regression": tvp.TVPRegression("I(y / z) ~ lag(y / z) + scale(x)", prior=tvp.Ridge()),
    "structural": tvp.Structural("y ~ x", LEVEL),
}
SIGNALS = {
    "STSC": tvp.STSC("y", init=10),
    "RollingAR": tvp.RollingAR("y", lags=1, window=12),
    "DSC": tvp.DSC("y"),
}
MODELS = SAMPLED | SIGNALS
QUICKEST = ("random walk", "RollingAR")

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::tvp_models.TVPWarning")]  # of short runs


def each(models):
    return pytest.mark.parametrize(
        "name", [pytest.param(name, marks=[] if name in QUICKEST else pytest.mark.slow) for name in models]
    )


@pytest.fixture
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def table(name, rng):
    y, x, z = 20 + lfilter([1], [1, -0.6], rng.normal(size=(3, ROWS)))
    columns = {"a_mean": x, "a_variance": 1.0, "b_mean": z, "b_variance": 2.0} if name == "DSC" else {"x": x, "z": z}
    return pd.DataFrame({"y": y + 0.5 * x} | columns, MONTHS)


def changed(data, row, rng, columns=slice(None)):
    """With another level and another spread from this row on."""
    other = data.copy()
    later = other.loc[MONTHS[row] :, columns]
    other.loc[MONTHS[row] :, columns] = later * rng.uniform(1.5, 3, later.shape)
    return other


def fitted(name, data):
    return MODELS[name].fit(data, **QUICK if name in SAMPLED else {})


def assert_same_before(row, first, second):
    """The first of the changed rows must differ, or the test could not fail."""
    pd.testing.assert_frame_equal(*(pd.DataFrame(part[part.index < MONTHS[row]]) for part in (first, second)))
    assert (first.index < MONTHS[row]).any() and not first.loc[[MONTHS[row]]].equals(second.loc[[MONTHS[row]]])


@each(MODELS)
def test_in_a_backtest(name, rng):
    data, row = table(name, rng), rng.integers(45, 47)
    other = changed(changed(data, row, rng), row - 1, rng, ["y"])
    first, second = (
        tvp.backtest(MODELS[name], rows, start=MONTHS[42], horizons=(1, 2), regressors="realised", **QUICK).scores
        for rows in (data, other)
    )
    assert_same_before(row - 1, first.set_index("time"), second.set_index("time"))
    # A forecast may read the regressors up to its date, but y only up to its origin.
    unseen = (first["origin"] < MONTHS[row - 1]) & (first["time"] < MONTHS[row])
    pd.testing.assert_frame_equal(*(scores.loc[unseen, ["mean", "sd"]] for scores in (first, second)))


@each(["random walk", "RollingAR"])
def test_in_a_backtest_that_is_told_of_no_regressors(name, rng):
    data, row = table(name, rng), rng.integers(44, 46)
    first, second = (
        tvp.backtest(MODELS[name], rows, start=MONTHS[42], horizons=(1, 3), **QUICK).scores.set_index("origin")
        for rows in (data, changed(data, row, rng))
    )
    assert_same_before(row, first[["mean", "sd"]], second[["mean", "sd"]])


@each(MODELS)
def test_in_a_comparison(name, rng):
    data, row = table(name, rng), rng.integers(36, 46)
    first, second = (tvp.compare({name: fitted(name, rows)}).errors for rows in (data, changed(data, row, rng)))
    assert_same_before(row, first, second)


@each(SAMPLED)
def test_in_the_errors_after_a_cutpoint(name, rng):
    data, row, cutpoint = table(name, rng), rng.integers(26, 46), MONTHS[23]
    first, second = (
        fitted(name, rows).prediction_errors(standardize=True, cutpoints=cutpoint).loc[cutpoint]
        for rows in (data, changed(data, row, rng))
    )
    assert_same_before(row, first, second)


@each(MODELS)
def test_in_the_scores_of_new_rows(name, rng):
    data, row = table(name, rng), rng.integers(38, 46)
    fit = fitted(name, data[:36])
    first, second = (fit.lpds(rows[36:]) for rows in (data, changed(data, row, rng)))
    assert_same_before(row, first, second)


@each(SAMPLED)
def test_in_a_counterfactual(name, rng):
    data, start = table(name, rng), MONTHS[36] + pd.Timedelta(days=int(rng.integers(1, 28)))
    first, second = (
        tvp.causal_impact(MODELS[name], rows, start=start, **QUICK)
        for rows in (data, changed(data, 36, rng, data.columns != "x"))
    )
    assert first.counterfactual.equals(second.counterfactual)
    assert first.counterfactual.sizes["time"] == 12 and not first.effects().equals(second.effects())


@pytest.mark.slow
def test_where_a_target_is_known_only_three_rows_later(rng):
    models = {name: replace(SIGNALS[name], horizon=3) for name in ("STSC", "RollingAR")}
    data, row = table("STSC", rng), rng.integers(38, 44)
    forecasts, errors = [], []
    for rows in data, changed(data, row, rng, ["y"]):
        result = tvp.backtest(models, rows, start=MONTHS[28], regressors="realised", **QUICK)
        forecasts.append(result.with_combination(tvp.DSC(burn_in=2)).scores.set_index("time")[["mean", "sd"]])
        errors.append(
            tvp.compare({name: model.fit(rows) for name, model in models.items()}).errors.rsub(rows.y, axis=0)
        )
    assert_same_before(row + 3, *forecasts)
    assert_same_before(row + 3, *(means.round(8) for means in errors))


def test_no_rival_knows_a_target_sooner(rng):
    data, late = table("RollingAR", rng), replace(SIGNALS["RollingAR"], horizon=3)
    with pytest.raises(tvp.ConfigError, match="'walk' would use each target before"):
        tvp.backtest({"late": late, "walk": tvp.RandomWalk("y ~ 1")}, data, start=MONTHS[40])
    with pytest.raises(tvp.ConfigError, match="'soon' would use each target before"):
        tvp.compare({"late": late.fit(data), "soon": fitted("RollingAR", data)})
    with pytest.raises(tvp.ConfigError, match="Leave horizons at 1"):
        tvp.backtest(late, data, start=MONTHS[40], horizons=(1, 2))


@each(SIGNALS)
def test_in_the_forecasts_of_a_signal_model(name, rng):
    data, row = table(name, rng), rng.integers(20, 46)
    first, second = (fitted(name, rows).scores() for rows in (data, changed(data, row, rng)))
    assert_same_before(row, first, second)
