import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import tvp_models as tvp
from tvp_models.command import report

MODEL = tvp.MixedFrequency("y ~ x", [tvp.LocalLevel(), tvp.Seasonal(2)], "month", regression_prior=tvp.Normal(0, 1))
WEEKS = pd.date_range("2019-01-05", periods=120, freq="W-SAT", name="week")
DATA, TRUTH = MODEL.simulate(WEEKS, seed=1)
PAST, LATER = DATA[:110], DATA[110:]

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(MODEL, PAST, draws=1000)


def by_days(weekly, period="M", days=range(-6, 1)):
    """Each week spread evenly over its days, and those added up."""
    daily = pd.concat([(weekly / 7).set_axis(weekly.index + pd.Timedelta(days=day)) for day in days])
    return daily.groupby(daily.index.to_period(period)).sum()


@pytest.mark.parametrize(("period", "code"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
@pytest.mark.parametrize(("dated", "days"), [("end", range(-6, 1)), ("start", range(7))])
def test_weeks_are_split_by_their_days(period, code, dated, days):
    totals, expected = tvp.frequencies.aggregate(DATA["x"], period, dated=dated), by_days(DATA["x"], code, days)
    assert totals.index.equals(expected.index[1:-1])
    np.testing.assert_allclose(totals, expected[1:-1])
    running, rows = (
        tvp.frequencies.cumulate(DATA["x"], period, dated=dated),
        tvp.frequencies.periods(WEEKS, period, dated=dated),
    )
    np.testing.assert_allclose(running[rows["closes"]][1:], totals)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01", "2020-12", freq="M"),
        pd.date_range("2020-01-01", periods=12, freq="MS"),
        pd.date_range("2020-01-31", periods=12, freq="ME"),
        pd.date_range("2020-01-01", "2020-12-31", tz="Europe/Berlin"),
        pd.bdate_range("2020-01-01", "2020-12-31"),
    ],
)
def test_rows_that_nest_are_summed_whole(index):
    values = pd.Series(np.arange(len(index)), index)
    np.testing.assert_allclose(tvp.frequencies.aggregate(values, "quarter"), values.groupby(index.quarter).sum())


def test_every_draw_adds_up_to_the_totals(fit):
    draws = pd.DataFrame(fit.posterior["fine"].to_numpy().reshape(-1, len(PAST)).T, PAST.index)
    totals = by_days(draws)[1:-1]
    np.testing.assert_allclose(totals, np.broadcast_to(PAST[["y"]].dropna(), totals.shape), rtol=0, atol=1e-9)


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


def test_the_zoos_contract(fit, quick_fit, tmp_path):
    assert tvp.model_from_config(yaml.safe_load(yaml.safe_dump(MODEL.to_config()))) == MODEL
    assert all(TRUTH[name].dims == fit.posterior[name].dims[2:] for name in TRUTH)
    np.testing.assert_allclose(fit.fitted()["mean"] + fit.residuals()["mean"], PAST["y"])
    errors = fit.prediction_errors(standardize=True).query("not diffuse").dropna()
    assert (errors["mean"] ** 2 + errors["sd"] ** 2).mean() == pytest.approx(1, abs=3 * np.sqrt(2 / 20))
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(tvp.load(tmp_path / "fit.nc").nowcast(2, LATER).draws, fit.nowcast(2, LATER).draws)
    report.write_report(fit, fit.forecast(data=LATER), tmp_path, "title")
    assert {path.name for path in tmp_path.iterdir()} <= set(report.FILES)
    other = quick_fit(MODEL, PAST * 2.0**20, draws=1000)
    np.testing.assert_allclose(other.fine(), fit.fine() * 2.0**20, rtol=1e-6)


def test_a_total_may_stand_in_any_row_of_its_period():
    totals, fine = tvp.frequencies.aggregate(TRUTH["fine"].to_series(), "month").rename("y"), DATA[["x"]]
    pd.testing.assert_frame_equal(tvp.frequencies.align(totals, fine, "month")[["y"]], DATA[["y"]], check_freq=False)
    np.testing.assert_array_equal(MODEL._bind(DATA.assign(y=DATA["y"].shift(-2))).design.y, DATA["y"])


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


@pytest.mark.parametrize(
    ("frequency", "period", "total"), [("28D", "year", 365 / 28), ("2MS", "year", 6), ("6ME", "year", 2)]
)
def test_longer_rows_are_split_by_their_own_span(frequency, period, total):
    ones = pd.Series(1.0, pd.date_range("2020-06-30", "2024-02-01", freq=frequency))
    assert tvp.frequencies.aggregate(ones, period).loc["2021":"2023"].tolist() == pytest.approx([total] * 3)
