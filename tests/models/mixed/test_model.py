import numpy as np
import pandas as pd
import pytest
import xarray as xr
from model_cases import MIXED, WEEKLY, WEEKS, by_days

import tvp_models as tvp

MODEL, PAST, LATER, _ = MIXED["mixed"]
DATA, TRUTH = WEEKLY

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


@pytest.fixture
def fit(fitted):
    return fitted("mixed")


def test_every_draw_adds_up_to_the_totals(fit):
    draws = pd.DataFrame(fit.posterior["fine"].to_numpy().reshape(-1, len(PAST)).T, PAST.index)
    totals = by_days(draws)[1:-1]
    np.testing.assert_allclose(totals, np.broadcast_to(PAST[["y"]].dropna(), totals.shape), rtol=0, atol=1e-9)


def test_another_history_is_refused(fit):
    with pytest.raises(tvp.ConfigError, match="another history"):
        fit.forecast(data=LATER, history=PAST)


@pytest.mark.slow
def test_the_nowcast_adds_the_weeks_so_far_and_those_to_come(fit):
    nowcast, ahead = fit.nowcast(2, LATER), fit.forecast(data=LATER)
    weeks = xr.concat([fit.posterior["fine"], ahead.draws], "time").to_numpy().reshape(-1, len(DATA)).T
    expected = by_days(pd.DataFrame(weeks, WEEKS)).loc[["2021-02", "2021-03"]]
    assert nowcast.draws.indexes["time"].equals(expected.index)
    np.testing.assert_allclose(nowcast.draws.to_numpy().reshape(-1, 2).T, expected, atol=1e-8)
    for forecast in nowcast, ahead:
        grid = np.linspace(*np.quantile(forecast.draws[..., 1], [0.25, 0.75]), 50)
        assert np.trapezoid(forecast.density(grid).iloc[:, 1], grid) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(2000))
    first = LATER["y"].dropna().iloc[0]
    assert fit.lpds(LATER).dropna().iloc[0] == pytest.approx(nowcast.log_density(first).iloc[0])
    with pytest.raises(tvp.DataError, match="needs 'x' for 2021-02-13"):
        fit.nowcast()


def test_a_period_that_has_closed_but_is_not_published_is_nowcast(quick_fit):
    late = quick_fit(MODEL, PAST.assign(y=PAST["y"].mask(PAST.index > "2021-01-20")), draws=1000)
    nowcast, closed = late.nowcast(data=LATER), late.totals().groupby("period").last().loc["2021-01"]
    assert nowcast.summary()["mean"].iloc[0] == pytest.approx(closed["mean"])
    grid = np.linspace(closed["lower"], closed["upper"], 80)
    assert np.trapezoid(nowcast.density(grid).iloc[:, 0], grid) == pytest.approx(0.95, abs=4 * 0.22 / np.sqrt(2000))


def test_a_total_may_stand_in_any_row_of_its_period():
    totals, fine = tvp.frequencies.aggregate(TRUTH["fine"].to_series(), "month").rename("y"), DATA[["x"]]
    pd.testing.assert_frame_equal(tvp.frequencies.align(totals, fine, "month")[["y"]], DATA[["y"]], check_freq=False)
    np.testing.assert_array_equal(MODEL.bind(DATA.assign(y=DATA["y"].shift(-2))).design.y, DATA["y"])


def test_coarse_dates_that_do_not_match_are_refused():
    months = pd.Series(1.0, pd.period_range("2018-06", periods=12, freq="M"), name="y")
    for call, message in [
        (lambda: tvp.frequencies.align(months, DATA[["x"]], "month"), "totals for 2018-06.*close only 2018-12"),
        (lambda: tvp.frequencies.align(months, DATA[["x"]], "quarter"), "no quarters"),
        (lambda: MODEL.fit(DATA.ffill()), "more than one value in 2019-02"),
        (lambda: MODEL.fit(DATA.assign(y=DATA["y"].mask(DATA.index == WEEKS[-1], 1.0))), "rows end before that month"),
        (lambda: MODEL.fit(DATA.resample("MS").first()), "finer than a month"),
        (lambda: MODEL.fit(DATA.reset_index(drop=True)), "rows with dates"),
        (lambda: MODEL.fit(DATA.drop(WEEKS[7])), "unknown at 2019-02-23"),
        (lambda: tvp.MixedFrequency("log(y) ~ 1", [tvp.LocalLevel()], "month"), "plain column"),
    ]:
        with pytest.raises(tvp.TVPError, match=message):
            call()


@pytest.mark.slow
def test_the_fine_path_is_recovered_with_nominal_coverage(quick_fit):
    """Without a season of two weeks, which monthly totals barely see: its prior alone would set the intervals."""
    model, covered = tvp.MixedFrequency("y ~ x", [tvp.LocalLevel()], "month"), []
    weeks = pd.date_range("2015-01-03", periods=400, freq="W-SAT")
    for seed in range(40):
        x, steps, noise = np.random.default_rng(seed).normal(size=(3, len(weeks)))
        fine = pd.Series(0.3 * steps.cumsum() + 2 * x + noise, weeks, name="y")
        data = tvp.frequencies.align(by_days(fine)[1:-1], pd.DataFrame({"x": x}, weeks), "month")
        table = quick_fit(model, data, chains=1, draws=500, warmup=200, seed=seed).fine(level=0.9)
        covered.append(fine.between(table["lower"], table["upper"]).mean())
    print(f"covered: {np.mean(covered):.3f} ± {np.std(covered) / np.sqrt(len(covered)):.3f}")
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.std(covered) / np.sqrt(len(covered)))


@pytest.mark.slow
def test_a_backtest_counts_periods_and_sees_no_future():
    changed = DATA.assign(y=DATA["y"].mask(DATA.index == DATA["y"].dropna().index[-2], 50))
    settings = {
        "start": "2021-01-01",
        "horizons": (1, 2),
        "regressors": "realised",
        "draws": 100,
        "seed": 1,
        "progress": False,
    }
    first, second = (tvp.backtest(MODEL, rows, **settings).scores for rows in (DATA, changed))
    assert first["observed"].tolist() == DATA["y"][first["time"]].tolist()
    np.testing.assert_array_equal(first["mean"] == second["mean"], first["origin"] < first["origin"].max())
