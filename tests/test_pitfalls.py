"""What commonly goes wrong for users of time-series libraries, tried through the public interface."""

import gc
import pickle
import subprocess
import sys
import weakref

import jax
import numpy as np
import pandas as pd
import pytest
from regression_cases import AHEAD, ROWS, fixed, ridge, table, volatile

import tvp_models as tvp


@pytest.fixture
def past():
    return table()[:ROWS]


@pytest.fixture
def future():
    return table()[ROWS:]


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(ridge(), table()[:ROWS])


@pytest.fixture
def compilations():
    """A list that grows with each compilation, whether or not the persistent cache has it."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda value: value)(0)
    assert events.pop(), "the listener must see a compilation"
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def refused(compilations):
    """Fitting raises this message, and compiles nothing first."""

    def check(formula, data, message):
        with pytest.raises(tvp.TVPError, match=message):
            ridge(formula).fit(data, progress=False)
        assert not compilations

    return check


def is_finite(fit):
    return all(np.isfinite(draws).all() for draws in fit.posterior.values())


@pytest.mark.slow
def test_a_weekly_pattern_keeps_its_phase_with_and_without_a_regressor(quick_fit):
    data = table(ROWS + 7).set_axis(pd.date_range("2021-01-01", periods=ROWS + 7))
    data["sunday"] = data.index.day_of_week == 6
    data["y"] += 10 * data.sunday
    for formula in "y ~ sunday", "y ~ 0 + sunday + x":
        forecast = quick_fit(ridge(formula), data[:ROWS]).forecast(7, data).summary()
        assert forecast["median"].idxmax().day_name() == "Sunday"


def test_a_holiday_in_the_horizon_acts_on_its_date(quick_fit, past, future):
    holiday = np.arange(ROWS) % 8 == 0
    fit = quick_fit(ridge("y ~ holiday"), past.assign(holiday=holiday, y=past.y + 10 * holiday))
    median = fit.forecast(data=future.assign(holiday=future.index == "2010Q4")).summary()["median"]
    assert median.index[median > 5].astype(str).tolist() == ["2010Q4"]


def test_scenarios_with_one_seed_share_their_states_and_noise(fit, future):
    low, middle, high = (fit.forecast(data=future.assign(x=x), seed=5).draws for x in (0, 1, 2))
    np.testing.assert_allclose(high - middle, middle - low, atol=1e-12)
    assert (high != low).all()


@pytest.mark.parametrize(
    ("spoil", "dates"),
    [
        (lambda rows: None, "2010Q1, 2010Q2"),
        (lambda rows: rows.rename(columns={"x": "w"}), "2010Q1, 2010Q2"),
        (lambda rows: rows[:4], "2011Q1, 2011Q2"),
        (lambda rows: rows[:4].reset_index(drop=True), "2011Q1, 2011Q2"),
        (lambda rows: rows.assign(x=rows.x.mask(rows.index == "2010Q3")), "2010Q3"),
        (lambda rows: rows.set_axis(rows.index + 1), "2010Q1"),
        (lambda rows: rows.set_axis(rows.index + 1).reset_index(), "2010Q1"),
        (lambda rows: rows.set_axis(rows.index - 40), "2010Q1, 2010Q2"),
        (lambda rows: rows.set_axis(rows.index + 4000), "2010Q1, 2010Q2"),
    ],
    ids=["none", "misnamed", "short", "short and undated", "hole", "late", "late column", "past", "far"],
)
def test_bad_future_regressors_are_named_with_the_dates_wanted(fit, future, compilations, spoil, dates):
    with pytest.raises(tvp.DataError, match=f"needs 'x' for {dates}"):
        fit.forecast(AHEAD, spoil(future))
    assert not compilations


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("2020-01-01", periods=ROWS + AHEAD, freq=step) for step in ("MS", "ME", "B")),
        pd.period_range("2020-01", periods=ROWS + AHEAD, freq="M"),
        pd.date_range("2021-02-14", periods=ROWS + AHEAD, tz="Europe/Berlin"),
    ],
    ids=["month start", "month end", "business days", "periods", "zone"],
)
def test_the_forecast_continues_the_calendar(quick_fit, past, future, index):
    forecast = quick_fit(ridge(), past.set_axis(index[:ROWS])).forecast(data=future.reset_index(drop=True))
    assert forecast.summary().index.equals(index[ROWS:])
    assert forecast.draws.indexes["time"].equals(index[ROWS:])


def test_a_missing_date_is_a_missing_observation(quick_fit, past):
    with pytest.warns(tvp.TVPWarning, match="no row for 2002Q3"):
        without = quick_fit(ridge(), past.drop(past.index[10]))
    past.iloc[10] = np.nan
    assert without.posterior.equals(quick_fit(ridge(), past).posterior)


def test_a_lag_does_not_reach_over_a_missing_date(quick_fit):
    data = table()[: ROWS + 1]
    with pytest.warns(tvp.TVPWarning) as notes:
        fit = quick_fit(ridge("y ~ lag(y)"), data.drop(data.index[10]))
    assert "lags of 2002Q4 fall on missing" in str(notes[-1].message)
    assert fit.fitted().index.equals(data.index[1:])
    assert fit.fitted().notna().all(axis=None)


def test_market_holidays_get_no_rows(quick_fit, past):
    days = pd.bdate_range("2020-12-01", periods=ROWS + 2).drop(["2020-12-25", "2021-01-01"])
    assert quick_fit(ridge(), past.set_axis(days)).fitted().index.equals(days)


def test_rows_newest_first_are_sorted(quick_fit, fit, past):
    assert quick_fit(ridge(), past[::-1]).posterior.equals(fit.posterior)


@pytest.mark.slow
@pytest.mark.parametrize("model", [ridge(), volatile()], ids=["constant", "stochastic"])
def test_missing_y_is_skipped_and_imputed(quick_fit, past, future, model):
    past.iloc[[0, 10, 11, 12, -1], 0] = np.nan
    fit = quick_fit(model, past)
    assert is_finite(fit)
    assert np.isfinite(fit.posterior_predictive()).all()
    assert np.isfinite(fit.forecast(data=future).draws).all()
    assert fit.residuals()["mean"].isna().tolist() == past.y.isna().tolist()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ lag(x)", "y ~ I(x > 0)"])
def test_a_hole_in_a_regressor_is_named(refused, past, formula, value):
    past.iloc[10, 1] = value
    refused(formula, past, "'x'.* at 2002Q3")


def test_rows_lost_to_lags_are_dropped_quietly(quick_fit):
    data = table()[: ROWS + 2]
    assert quick_fit(ridge("y ~ scale(lag(x, offset=2))"), data).fitted().index.equals(data.index[2:])


@pytest.mark.slow
def test_one_of_everything_keeps_its_dimensions(quick_fit, past, future):
    fit = quick_fit(ridge("y ~ 0 + x"), past, chains=1)
    assert dict(fit.posterior["beta"].sizes) == {"chain": 1, "draw": 100, "term": 1, "time": ROWS}
    forecast = fit.forecast(1, future)
    assert dict(forecast.draws.sizes) == {"chain": 1, "draw": 100, "time": 1}
    assert forecast.summary().shape == (1, 5)
    assert fit.summary().loc["theta_sr[x]"].notna().all()


def test_nothing_to_learn(past):
    fit = fixed().fit(past, chains=2, seed=1, progress=False)
    assert fit.converged
    assert fit.summary().loc["sigma2", "mean"] == pytest.approx(0.25)
    assert (fit.coefficients()["sd"] > 0).all()


@pytest.mark.parametrize(
    ("y_unit", "x_unit", "level"), [(1e6, 1, 0), (1e-6, 1, 0), (1, 1e6, 0), (1, 1e-6, 0), (1e-6, 1e6, 0), (1, 1, 1e9)]
)
def test_the_answer_does_not_depend_on_units(quick_fit, y_unit, x_unit, level):
    """With one seed the draws themselves agree. y and its mean are rounded to be exact at 1e9 too."""
    data = np.round(table() * 1024) / 1024
    data.iloc[0, 0] -= data.y[:ROWS].sum() % (ROWS / 1024)
    other = data.assign(y=level + data.y * y_unit, x=data.x * x_unit)
    first, second = (quick_fit(ridge(), each[:ROWS]) for each in (data, other))
    close = {"rtol": 0, "atol": 1e-4}
    slope = second.posterior["beta"].sel(term="x") * x_unit / y_unit
    np.testing.assert_allclose(slope, first.posterior["beta"].sel(term="x"), **close)
    draws = (second.forecast(data=other[ROWS:]).draws - level) / y_unit
    np.testing.assert_allclose(draws, first.forecast(data=data[ROWS:]).draws, **close)
    np.testing.assert_allclose(second.lpds(other[ROWS:]) + np.log(y_unit), first.lpds(data[ROWS:]), **close)
    assert second.verdicts().loc["x", "verdict"] == first.verdicts().loc["x", "verdict"]


@pytest.mark.slow
@pytest.mark.parametrize("zeros", [slice(None, None, 3), slice(5, 30)], ids=["scattered", "stretch"])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.filterwarnings("ignore:.*(paths explode|extreme paths)")  # after a fall, h may rise as steeply
def test_exact_zeros_under_stochastic_volatility(quick_fit, past, future, zeros, standardize):
    past.iloc[zeros, 0] = 0
    fit = quick_fit(volatile(standardize=standardize), past)
    assert is_finite(fit)
    assert np.isfinite(fit.forecast(data=future).log_density(future.y)).all()


def test_data_without_information_are_refused(refused, past):
    refused("y ~ x", past.assign(y=2.5), "'y' is constant")
    refused("y ~ x", past.assign(y=2 * past.x + 1), "give 'y' exactly")
    refused("y ~ 0 + x", past.assign(x=0), "zero in every row")
    refused("y ~ x", past[:2], "have 2 rows")
    refused("y ~ x", past[:0], "have 0 rows")
    refused("y ~ x", past.assign(y=past.y[:2]), "observed in 2 usable rows")


@pytest.mark.parametrize("formula", ["y ~ zero", "y ~ seven", "y ~ 0 + x + twin"])
@pytest.mark.filterwarnings("ignore:.*never varied")
def test_constant_and_duplicate_regressors_fit(quick_fit, past, formula):
    fit = quick_fit(ridge(formula), past.assign(zero=0, seven=7, twin=past.x))
    assert is_finite(fit)
    assert fit.verdicts().notna().all(axis=None)


@pytest.mark.slow
def test_more_regressors_than_rows_fit(quick_fit):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((4, 5)), columns=list("yabcd"))
    assert is_finite(quick_fit(ridge("y ~ ."), data))


@pytest.mark.slow
def test_fifty_fits_compile_once_and_leave_nothing_behind(quick_fit, past, future, compilations):
    def run(seed):
        fit = quick_fit(ridge(), past + seed, seed=seed)
        fit.forecast(1, future)
        return weakref.ref(fit.posterior)

    run(0)
    gc.collect()
    compiled, arrays = len(compilations), len(jax.live_arrays())
    posteriors = [run(seed) for seed in range(1, 51)]
    gc.collect()
    assert len(compilations) == compiled
    assert len(jax.live_arrays()) <= arrays
    assert all(posterior() is None for posterior in posteriors)


@pytest.mark.slow
def test_a_new_process_gives_the_same_forecast(fit, future, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = """
import pickle, sys
import tvp_models as tvp
sent, future = pickle.load(sys.stdin.buffer)
pickle.dump([each.forecast(data=future).draws for each in (sent, tvp.load(sys.argv[1]))], sys.stdout.buffer)
"""
    command = [sys.executable, "-c", script, tmp_path / "fit.nc"]
    output = subprocess.run(command, input=pickle.dumps((fit, future)), stdout=subprocess.PIPE, check=True).stdout
    assert [draws.identical(fit.forecast(data=future).draws) for draws in pickle.loads(output)] == [True, True]


@pytest.mark.parametrize(
    "formula",
    ["y ~ {}", "{} ~ x", "y ~ lag(x, {})", "y ~ {{x + {}}}", "y ~ I(x == '`' + str({}) + '`')", "y ~ I(x == `a` + {})"],
)
def test_a_formula_runs_no_code(past, capsys, formula):
    config = {"type": "TVPRegression", "formula": formula.format("print(__import__('math').pi)")}
    with pytest.raises(tvp.ConfigError):
        tvp.model_from_config(config).fit(past)
    assert capsys.readouterr().out == ""


def test_lags_of_new_rows_come_from_the_history(quick_fit):
    data = table()
    data["earlier"] = data.x.shift()
    lagged = quick_fit(ridge("y ~ lag(x)"), data[: ROWS + 1])
    by_hand = quick_fit(ridge("y ~ earlier"), data[1 : ROWS + 1])
    pd.testing.assert_series_equal(lagged.lpds(data[ROWS + 1 :]), by_hand.lpds(data[ROWS + 1 :]))
    assert lagged.forecast(1).log_density(0).item() == pytest.approx(by_hand.forecast(1, data).log_density(0).item())


def test_a_lag_cannot_read_the_future(refused, past):
    refused("y ~ lag(x, -1)", past, "read the future")
    refused("y ~ diff(x, offset=-1)", past, "read the future")


def test_an_unseen_category_is_refused(quick_fit, past, future):
    fit = quick_fit(ridge("y ~ regime"), past.assign(regime=["peg", "float"] * (ROWS // 2)))
    for method in lambda rows: fit.forecast(data=rows), fit.lpds:
        with pytest.raises(tvp.DataError, match="'regime' holds 'union' at 2010Q1"):
            method(future.assign(regime="union"))


def test_a_dot_stands_for_the_other_columns(quick_fit, fit, past):
    assert quick_fit(ridge("y ~ ."), past).posterior.equals(fit.posterior)


@pytest.mark.parametrize("name", ["real gdp", "real.gdp", "real-gdp", "gdp (real)", "10y"])
def test_an_awkward_name_needs_backticks_and_the_error_says_so(quick_fit, past, name):
    past = past.rename(columns={"x": name})
    # Outside a function, a dot or a leading digit does no harm.
    for formula in [f"y ~ abs({name})"] + [f"y ~ {name}"] * (name not in ("real.gdp", "10y")):
        with pytest.raises(tvp.TVPError, match="backticks"):
            ridge(formula).fit(past)
    assert is_finite(quick_fit(ridge(f"y ~ abs(`{name}`)"), past))
