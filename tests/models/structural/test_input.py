"""Bad input is refused by name before anything is compiled, and awkward input gives a fit."""

import numpy as np
import pandas as pd
import pytest
from model_cases import CASES
from structural_cases import NEW_YEAR, daily_table

import tvp_models as tvp

LEVEL = [tvp.LocalLevel()]
TABLE, COUNTS = daily_table(40), daily_table(40, counts=True)

pytestmark = pytest.mark.unoptimised


def with_entry(table, column, value):
    table = table.copy()
    table.loc["2020-01-05", column] = value
    return table


@pytest.mark.parametrize(
    ("family", "column", "value", "message"),
    [
        (tvp.Poisson(), "y", 1.5, "counts.*'y' is 1.5 at 2020-01-05"),
        (tvp.NegativeBinomial(), "y", -1, "counts.*'y' is -1 at 2020-01-05"),
        (tvp.Binomial("n"), "y", 99, "more successes than trials.*99 at 2020-01-05"),
        (tvp.Binomial("n"), "n", 20.5, "Trials are whole.*20.5 at 2020-01-05"),
        (tvp.Poisson("n"), "n", -1, "'n' to be zero or more.*-1 at 2020-01-05"),
        (tvp.Poisson("n"), "n", np.nan, "'n' has no value at 2020-01-05"),
        (tvp.Poisson("m"), "n", 1, "no column 'm'"),
        (tvp.Gaussian(), "x", np.inf, "'x' is infinite at 2020-01-05"),
    ],
)
@pytest.mark.parametrize("model", [tvp.TVPRegression, tvp.Structural])
def test_a_bad_entry_is_named_with_its_date(model, family, column, value, message):
    with pytest.raises(tvp.DataError, match=message):
        model("y ~ x", *[LEVEL] * (model is tvp.Structural), family=family).fit(with_entry(COUNTS, column, value))


@pytest.mark.parametrize(
    ("components", "table", "message"),
    [
        ([tvp.RandomWalkHoliday("Christmas")], TABLE.reset_index(drop=True), "RandomWalkHoliday needs dates"),
        ([tvp.MonthlyCycle()], tvp.datasets.us_macro().rename(columns={"infl": "y"}), "at least every 31 days"),
        ([tvp.MonthlyCycle()], TABLE.reset_index(drop=True), "MonthlyCycle needs dates"),
        ([*LEVEL, tvp.HierarchicalHoliday(NEW_YEAR[:2])], TABLE, "at least 3 holidays"),
        ([*LEVEL, tvp.HierarchicalHoliday([*NEW_YEAR, "Christmas"])], TABLE, "Christmas with 3"),
        ([*LEVEL, tvp.RegressionHoliday(["Christmas", "Christmas"])], TABLE, "two holidays named 'Christmas'"),
        ([tvp.DynamicRegression("1")], TABLE, "no regressor"),
        ([tvp.DynamicRegression("x")], with_entry(TABLE, "x", np.nan), "'x' has no value at 2020-01-05"),
        ([tvp.DynamicRegression("lag(x)")], pd.concat([TABLE, TABLE[:1]]), "Lags need one row for each date"),
        ([tvp.LocalLevel(tvp.DynamicHorseshoe())], pd.concat([TABLE, TABLE[:1]]), "DynamicHorseshoe needs one row"),
        (LEVEL, TABLE.assign(y=1.0), "'y' is constant"),
    ],
)
def test_components_that_do_not_suit_the_table_are_refused(components, table, message):
    with pytest.raises(tvp.TVPError, match=message):
        tvp.Structural("y ~ 1", components).fit(table)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tvp.Structural("y ~ 1", []), "at least one entry"),
        (lambda: tvp.Structural("y ~ 1", [tvp.LocalLevel]), r"Call it: LocalLevel\(\)"),
        (lambda: tvp.Structural("y ~ 1", [*LEVEL, tvp.LocalLinearTrend()]), "levels of LocalLevel, LocalLinearTrend"),
        (lambda: tvp.Structural("y ~ 1", [tvp.Seasonal(7), tvp.Seasonal(7)]), "'seasonal_7'"),
        (lambda: tvp.Structural("y ~ 1", [tvp.RegressionHoliday("Christmas")]), "StaticIntercept"),
        (lambda: tvp.Structural("y ~ 1", [tvp.DynamicRegression("__import__('os')")]), "__import__"),
        (lambda: tvp.Structural("y ~ 1", LEVEL, family=tvp.Poisson(), sigma_prior=tvp.Fixed(1)), "Leave sigma_prior"),
        (lambda: tvp.TVPRegression("y ~ 1", family=tvp.Binomial(), volatility=tvp.StochasticVolatility()), "Binomial"),
        (lambda: tvp.Structural("y ~ 1", LEVEL, sigma_prior=tvp.DynamicHorseshoe()), "volatility"),
        (lambda: tvp.TVPRegression("y ~ 1", family=tvp.Poisson()).sweep(), "Poisson"),
        (lambda: tvp.Seasonal(365 * 24), "Trigonometric"),
        (lambda: tvp.Trigonometric(12, 3), "frequencies must be a list"),
        (lambda: tvp.SdPrior(2, upper=1), "above the upper limit"),
        (lambda: tvp.SpikeSlab(inclusion={"x": 2}), "inclusion of 'x'"),
        (lambda: tvp.Structural("y ~ x", LEVEL, regression_prior=tvp.SpikeSlab(mean={"xx": 1})).fit(TABLE), "'x'"),
        (lambda: tvp.Structural("y ~ 1", LEVEL).simulate(sigma_stat=1), "Did you mean 'sigma_state'"),
        (
            lambda: tvp.model_from_config({"type": "Structural", "formula": "y ~ 1", "components": ["Seasonl"]}),
            r"\[0\]",
        ),
    ],
)
def test_a_bad_description_is_refused_with_its_cause(make, message):
    with pytest.raises(tvp.ConfigError, match=message):
        make()


def test_a_dot_leaves_out_the_trials_and_the_drifting_regressors_and_only_a_level_replaces_the_intercept():
    def terms(*components):
        return tvp.Structural("y ~ .", components, family=tvp.Binomial("n")).bind(COUNTS).design.terms

    assert terms(tvp.LocalLevel(), tvp.DynamicRegression("z")) == ["x", "w"]
    assert terms(tvp.Seasonal(7)) == ["Intercept", "x", "z", "w"]


def test_rows_without_trials_say_nothing():
    table = COUNTS.copy()
    table.iloc[[3, 5], [0, -1]] = [[0, 0], [np.nan, np.nan]]
    bound = tvp.Structural("y ~ x", LEVEL, family=tvp.Binomial("n")).bind(table)
    assert list(np.flatnonzero(np.isnan(bound.arrays.y))) == [3, 5]


def test_a_regressor_far_from_zero_is_noted_unless_it_is_centred():
    def notes(formula, *components, center=False):
        model = tvp.Structural(formula, [*LEVEL, *components], center=center)
        return model.bind(TABLE.assign(x=TABLE["x"] + 20)).notes

    assert "mean of x is" in notes("y ~ x + z")[0]
    assert "mean of x is" in notes("y ~ z", tvp.DynamicRegression("x"))[0]
    assert not notes("y ~ center(x) + z")
    assert not notes("y ~ x + z", center=True)


@pytest.mark.parametrize(
    ("index", "seasons", "field"),
    [
        (pd.bdate_range("2020-11-02", periods=42).drop(pd.to_datetime(["2020-11-26", "2020-12-25"])), 5, "day_of_week"),
        (pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Berlin"), 24, "hour"),
        (pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Berlin"), 24, "hour"),
    ],
    ids=["market holidays", "daylight saving starts", "and ends"],
)
def test_a_season_stays_with_its_weekday_or_hour(index, seasons, field):
    table = daily_table(len(index)).set_axis(index)
    design = tvp.Structural("y ~ 0", [tvp.Seasonal(seasons)]).bind(table).arrays.x.design
    np.testing.assert_array_equal(
        pd.factorize(design @ np.arange(1, seasons))[0], pd.factorize(getattr(index, field))[0]
    )


def test_a_holiday_that_the_fit_has_not_seen_is_noted_in_a_forecast():
    model = tvp.Structural("y ~ 1", [*LEVEL, tvp.RegressionHoliday([tvp.CountryHolidays("US"), "ValentinesDay"])])
    with pytest.warns(tvp.TVPWarning) as caught:
        model.bind(TABLE).inputs_for(daily_table(55).index)
    assert [str(warning.message).split(" on ")[1] for warning in caught] == [
        "2020-02-17 is not in the fitted rows, so its effect is left out.",
        "2020-02-14 is not in the fitted rows, so its effect is only its prior.",
    ]


WEEKLY, DAYS = CASES["structural"][:2]  # they share the contract's compilation


@pytest.fixture(scope="module")
def usual(quick_fit):
    return quick_fit(WEEKLY, DAYS, draws=1000, warmup=300)


@pytest.mark.slow
def test_an_offset_of_a_billion_changes_nothing(usual, quick_fit):
    moved = quick_fit(WEEKLY, DAYS.assign(y=DAYS["y"] + 1e9), draws=1000, warmup=300).fitted()
    assert (abs(moved["mean"] - 1e9 - usual.fitted()["mean"]) < 0.25 * moved["sd"]).all()


@pytest.mark.parametrize(
    "table",
    [
        DAYS.assign(z=DAYS["x"]),
        DAYS.assign(z=0.0),
        DAYS.assign(z=5.0),
        DAYS.assign(y=np.where(np.arange(50) < 45, np.nan, DAYS["y"])),
        DAYS.assign(y=np.arange(50.0)),
    ],
    ids=["duplicate", "zero", "constant", "shorter than its season", "an exact line"],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*never varied")
def test_an_awkward_table_gives_finite_draws(table, quick_fit):
    fit = quick_fit(WEEKLY, table)
    assert np.isfinite(fit.forecast(data=DAYS[:2].reset_index(drop=True)).draws).all()
    assert fit.posterior["included"].sel(term="z").any() <= (table["z"].nunique() > 1)
    assert "Coefficients" in repr(fit)


@pytest.mark.slow
def test_a_run_that_is_too_short_says_so(usual):
    with pytest.warns(tvp.ConvergenceWarning, match="Raise"):
        fit = WEEKLY.fit(DAYS, draws=20, warmup=0, seed=1, progress=False)
    assert fit.posterior.sizes["chain"] == 4
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.slow
def test_a_missing_date_is_noted_and_imputed(usual, quick_fit):
    with pytest.warns(tvp.TVPWarning, match="no row for 2020-01-05"):
        fit = quick_fit(WEEKLY, DAYS.drop(pd.Timestamp("2020-01-05"))[::-1])
    assert fit.components().loc["seasonal_7"].index.equals(DAYS.index)
    assert fit.fitted()["mean"].isna().sum() == fit.prediction_errors()["mean"].isna().sum() == 1
