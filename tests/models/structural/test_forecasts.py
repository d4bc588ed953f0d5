"""Forecasts, scores and errors. With every scale fixed the answers are exact, and bsts's defects would show.

Many of these guard against the faults of bsts that docs/from_bsts.md lists.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.observation.counts import CountFamily

pytestmark = pytest.mark.unoptimised

STILL, DRAWS = tvp.Fixed(0), 2000
DAYS = pd.date_range("2019-01-02", "2021-01-10", name="date")
END = DAYS.get_loc("2020-12-20")
PRICE = np.random.default_rng(0).normal(size=len(DAYS))
TRUTH = pd.Series(10 + np.array([3.0, -1, -2])[np.arange(len(DAYS)) // 5 % 3] + 0.5 * (DAYS.month - 6.5), DAYS)
TRUTH += 4 * (DAYS.strftime("%m-%d") == "12-25") - 2 * (DAYS.strftime("%m-%d") == "12-31") + 1.5 * PRICE
CALENDAR = pd.DataFrame({"y": TRUTH + np.random.default_rng(1).normal(0, 0.01, len(DAYS)), "price": PRICE})


@pytest.fixture(scope="module")
def calendar_fit(quick_fit):
    components = [
        tvp.Seasonal(3, 5, STILL),
        tvp.MonthlyCycle(STILL),
        tvp.LocalLevel(tvp.Fixed(1e-4)),
        tvp.RandomWalkHoliday("NewYearsDay", STILL),
        tvp.RegressionHoliday(["Christmas", tvp.FixedDateHoliday("Boxing Day", 12, 26, before=0, after=0)]),
    ]
    data = CALENDAR[:END].copy()
    data.iloc[[0, 100, -1], 0] = np.nan
    return quick_fit(tvp.Structural("y ~ price", components, sigma_prior=tvp.Fixed(0.01)), data)


def test_seasons_months_and_holidays_fall_on_their_dates_in_a_forecast(calendar_fit):
    """Two windows overlap, some y are missing, and the level comes third."""
    np.testing.assert_allclose(calendar_fit.forecast(data=CALENDAR[END:]).summary()["median"], TRUTH[END:], atol=0.08)
    np.testing.assert_allclose(calendar_fit.fitted()["median"], TRUTH[:END], atol=0.04)
    assert list(calendar_fit.coefficients().index) == ["price"]


def test_components_add_up_to_the_fit_and_residuals_are_observed_minus_fitted(calendar_fit):
    total = calendar_fit.components()["mean"].groupby(level=1).sum()
    np.testing.assert_allclose(calendar_fit.residuals()["mean"], calendar_fit.data["y"] - total, atol=1e-9)


def test_given_dates_may_skip_and_repeat(calendar_fit):
    dates = pd.to_datetime(["2020-12-20", "2020-12-25", "2020-12-25", "2021-01-03"])
    summary = calendar_fit.forecast(data=pd.DataFrame({"price": [0, 0, 2, 0]}), dates=dates).summary()
    assert summary.index.equals(dates)
    np.testing.assert_allclose(summary["median"], (TRUTH - 1.5 * PRICE)[dates] + [0, 0, 3, 0], atol=0.08)


def test_another_history_is_aligned_by_date(calendar_fit):
    """It starts two days into a season."""
    other = CALENDAR[17 : END - 2].assign(y=lambda table: table["y"] + 3)
    forecast = calendar_fit.forecast(data=CALENDAR[END - 2 :], history=other)
    np.testing.assert_allclose(forecast.summary()["median"], TRUTH[END - 2 :] + 3, atol=0.08)


def test_a_fit_whose_holidays_have_other_names_by_now_says_so(calendar_fit):
    fit, names = calendar_fit, ["Yule", *calendar_fit.posterior.indexes["holidays_day"][1:]]
    older = type(fit)(
        fit.model, fit.data, fit.posterior.assign_coords(holidays_day=names), fit.sample_stats, fit.settings
    )
    assert "holidays_effect[Yule]" in older.summary().index
    with pytest.raises(tvp.StorageError, match="Yule"):
        older.forecast(data=CALENDAR[END:])


def test_two_scenarios_with_one_seed_differ_by_the_coefficient_alone(calendar_fit):
    low, high = (calendar_fit.forecast(data=CALENDAR[END:].assign(price=price)).draws for price in (0, 1))
    np.testing.assert_allclose((high - low).isel(time=-1), calendar_fit.posterior["coefficient"][..., 0], atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizon": 2}, "needs 'price' for 2020-12-20, 2020-12-21"),
        ({"data": CALENDAR[END : END + 3].assign(price=[1, np.nan, 1])}, "needs 'price' for 2020-12-21"),
        ({"data": CALENDAR[END + 1 :]}, "are dated 2020-12-21"),
        ({"dates": ["2020-12-19"], "data": CALENDAR}, "not after the fitted ones"),
        ({"dates": ["2020-12-25"]}, "needs 'price' for 2020-12-25"),
        ({"dates": ["2020-12-25"], "horizon": 3}, "not both"),
        ({"history": CALENDAR[["y"]]}, "lacks the column 'price'"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(calendar_fit, keywords, message):
    with pytest.raises(tvp.TVPError, match=message):
        calendar_fit.forecast(**keywords)


TABLE = daily_table(63)[["y"]]
TABLE.iloc[[30, 31], 0] = np.nan
KNOWN = tvp.Structural(
    "y ~ 1",
    [
        tvp.LocalLinearTrend(
            tvp.Fixed(0.1), tvp.Normal(0, 5), slope_prior=tvp.Fixed(0.02), initial_slope=tvp.Normal(0, 5)
        ),
        tvp.Seasonal(4, prior=tvp.Fixed(0.05), initial=tvp.Normal(0, 5)),
    ],
    sigma_prior=tvp.Fixed(0.6),
)


def filtered(y):
    flags = dict.fromkeys(["irregular", "level", "stochastic_level", "trend", "stochastic_trend"], True)
    model = UnobservedComponents(y.to_numpy(), seasonal=4, **flags)
    model.ssm.initialize_known(np.zeros(5), 25 * np.eye(5))
    return model.filter(np.square([0.6, 0.1, 0.02, 0.05]))


@pytest.fixture(scope="module")
def known_fit(quick_fit):
    return quick_fit(KNOWN, TABLE[:60], draws=DRAWS // 2, warmup=0)


@pytest.mark.slow
@pytest.mark.parametrize("history", [None, TABLE[8:60] * 2], ids=["fitted rows", "another history"])
def test_forecast_draws_and_densities_are_the_filters(known_fit, history):
    peer = filtered((TABLE[:60] if history is None else history)["y"]).get_forecast(9)
    forecast, law = known_fit.forecast(9, history=history), stats.norm(peer.predicted_mean, peer.se_mean)
    np.testing.assert_allclose(forecast.log_density(0.3), law.logpdf(0.3), rtol=1e-7)
    assert stats.kstest(law.cdf(forecast.draws.to_numpy())[..., -1].ravel(), "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_scores_and_one_step_errors_are_the_filters(known_fit):
    peer = filtered(TABLE["y"])
    np.testing.assert_allclose(known_fit.lpds(TABLE[60:]), peer.llf_obs[60:], rtol=1e-7)
    raw, standard = (
        known_fit.prediction_errors(),
        known_fit.prediction_errors(standardize=True, cutpoints=["2020-01-20"]),
    )
    np.testing.assert_allclose(raw["mean"], peer.forecasts_error[0, :60], atol=1e-8)
    assert list(raw["diffuse"]) == [True] * 5 + [False] * 55
    assert list(standard.index.unique("cutpoint")) == [pd.Timestamp("2020-01-20"), TABLE.index[59]]
    wanted = (peer.forecasts_error[0] / np.sqrt(peer.forecasts_error_cov[0, 0]))[:60]
    np.testing.assert_allclose(standard["mean"], np.tile(wanted, 2), atol=1e-8)
    with pytest.raises(tvp.DataError, match="cutpoint 2030-01-01"):
        known_fit.prediction_errors(cutpoints=["2030-01-01"])


@pytest.mark.slow
def test_statistics_leave_out_missing_and_diffuse_rows(known_fit):
    y = TABLE["y"][:60]
    errors = pd.Series(filtered(y).forecasts_error[0])[5:]
    steps = y.diff()[5:]
    wanted = [0.6, 1 - 0.36 / y.var(), errors.std(), 1 - (errors**2).mean() / steps.var(ddof=0)]
    np.testing.assert_allclose(known_fit.statistics(), wanted, rtol=1e-7)


@pytest.mark.slow
def test_a_cutpoint_hides_later_rows_from_the_parameters_and_the_better_model_wins(quick_fit):
    wave = TABLE.assign(y=0.3 * TABLE["y"] + np.resize([2, 0, -2, 0], 63))[:60]
    level = tvp.Structural("y ~ 1", [tvp.LocalLevel()])
    fits = {"level": quick_fit(level, wave), "seasonal": quick_fit(KNOWN, wave, warmup=0)}
    with pytest.warns(tvp.ConvergenceWarning):
        comparison = tvp.compare(fits)
    assert list(comparison.summary().index) == ["seasonal", "level"]
    assert len(comparison.errors) == 30 - TABLE["y"][30:60].isna().sum()
    assert all(axes.has_data() for axes in comparison.plot().axes)
    other = quick_fit(level, wave.assign(y=np.r_[wave["y"][:40], 3 * wave["y"][:39:-1]]))
    with pytest.warns(tvp.ConvergenceWarning):
        first, second = (fit.prediction_errors(cutpoints=wave.index[39])["mean"] for fit in (fits["level"], other))
        assert tvp.compare(fits, cutpoint=wave.index[39]).errors.index[0] == wave.index[40]
    np.testing.assert_allclose(first.iloc[:40], second.iloc[:40], atol=1e-9)
    assert abs(first.iloc[60:100] - second.iloc[60:100]).max() > 1e-4
    with pytest.raises(tvp.DataError, match="not fitted to the same y"):
        tvp.compare(fits | {"other": other})


@pytest.mark.slow
def test_rows_that_share_a_date_are_forecast_scored_and_stored(quick_fit, tmp_path):
    rng, days = np.random.default_rng(0), np.repeat(np.arange(23), 3)
    x, level = rng.normal(size=len(days)), rng.normal(size=23).cumsum()[days]
    table = pd.DataFrame({"y": level + 2 * x + rng.normal(0, 0.05, len(days)), "x": x}, pd.Index(days, name="day"))
    table.to_csv(tmp_path / "panel.csv")
    model = tvp.Structural("y ~ x", [tvp.LocalLevel(tvp.Fixed(1))], sigma_prior=tvp.Fixed(0.05))
    with pytest.warns(tvp.TVPWarning, match="share their states"):
        fit = quick_fit(model, tvp.read_table(tmp_path / "panel.csv", time="day").iloc[:60])
    fit.save(tmp_path / "fit.nc")
    fit, later = tvp.load(tmp_path / "fit.nc"), table.iloc[60:]
    assert fit.fitted().index.equals(table.index[:60])
    levels = fit.forecast(data=later).draws.to_numpy().reshape(-1, 9) - 2 * later["x"].to_numpy()
    np.testing.assert_array_equal(np.diff(levels).std(0) > 0.5, np.diff(later.index) > 0)
    assert fit.lpds(later).iloc[1::3].min() > fit.lpds(later).iloc[::3].max()
    assert fit.plot("fitted").axes[0].has_data()


@pytest.mark.slow
@pytest.mark.parametrize("family", [tvp.Poisson("n"), tvp.Binomial("n"), tvp.StudentT(4)], ids=repr)
def test_every_family_forecasts_with_its_coefficients_and_sizes(family, quick_fit):
    fixed = {} if isinstance(family, CountFamily) else {"sigma_prior": tvp.Fixed(0.2)}
    model = tvp.Structural("y ~ x", [tvp.StaticIntercept(tvp.Normal(0, 1))], family=family, **fixed)
    data, truth = model.simulate(daily_table(200)[["x", "n"]] * [1, 20], coefficient=0.8, seed=1)
    fit, future = quick_fit(model, data, draws=500), pd.DataFrame({"x": [-1.0, 1.0], "n": [1000, 3000]})
    signal = truth["final_state"].item() + 0.8 * future["x"]
    wanted = family.expected(signal, future["n"])
    for history in None, data[50:]:
        summary = fit.forecast(data=future, history=history).summary()
        assert ((summary["lower"] < wanted.to_numpy()) & (wanted.to_numpy() < summary["upper"])).all()
        assert summary["upper"].iloc[0] < summary["lower"].iloc[1]
    assert np.isfinite(fit.statistics()["r_squared"])
    if isinstance(family, CountFamily):
        with pytest.raises(tvp.DataError, match="'n' to be zero or more"):
            fit.forecast(data=future.assign(n=[1, -1]))
        assert fit.forecast(data=future.assign(n=0)).log_density([0, 1]).tolist() == [pytest.approx(0), -np.inf]
        with pytest.raises(tvp.DataError, match="needs 'n'"):
            fit.forecast(data=future[["x"]])
    else:
        wild = quick_fit(model, data.assign(y=data["y"] + 6 * (np.arange(200) == 100)), draws=500)
        assert wild.prediction_errors(standardize=True)["mean"].iloc[100] > 20
