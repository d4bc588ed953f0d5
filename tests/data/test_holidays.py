"""Holiday rules against dates that are a matter of record.

Many of these guard against the faults of bsts that docs/from_bsts.md lists.
"""

import datetime as dt
import re

import holidays
import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.clock import Clock
from tvp_models.data.country_holidays import with_recorded_holidays
from tvp_models.data.holidays import NAMED

IN_2015 = {
    "NewYearsDay": "01-01", "MartinLutherKingDay": "01-19", "SuperBowlSunday": "02-01", "ValentinesDay": "02-14",
    "PresidentsDay": "02-16", "SaintPatricksDay": "03-17", "USDaylightSavingsTimeBegins": "03-08",
    "EasterSunday": "04-05", "USMothersDay": "05-10", "MemorialDay": "05-25", "IndependenceDay": "07-04",
    "LaborDay": "09-07", "ColumbusDay": "10-12", "Halloween": "10-31", "USDaylightSavingsTimeEnds": "11-01",
    "VeteransDay": "11-11", "Thanksgiving": "11-26", "Christmas": "12-25", "Easter": "04-05",
}  # fmt: skip


def test_every_named_holiday():
    assert {name: tvp.NamedHoliday(name).date(2015).strftime("%m-%d") for name in NAMED} == IN_2015


@pytest.mark.parametrize(
    ("holiday", "dates"),
    [
        (tvp.NamedHoliday("EasterSunday"), ["1943-04-25", "2100-03-28", "2285-03-22"]),
        (tvp.NamedHoliday("SuperBowlSunday"), ["1967-01-15", "1978-01-15", "1984-01-22", "2003-01-26", "2024-02-11"]),
        (tvp.NamedHoliday("USDaylightSavingsTimeBegins"), ["1986-04-27", "1987-04-05", "2007-03-11"]),
        (tvp.NamedHoliday("USDaylightSavingsTimeEnds"), ["2006-10-29", "2007-11-04"]),
        (tvp.NthWeekdayHoliday("Father's Day", 6, "Sunday", 3), ["2014-06-15", "2020-06-21"]),
        (tvp.LastWeekdayHoliday("Bank holiday", 8, "Monday"), ["2020-08-31", "2025-08-25"]),
    ],
    ids=str,
)
def test_rules_hold_in_each_era(holiday, dates):
    assert [str(holiday.date(int(date[:4]))) for date in dates] == dates


def test_a_holiday_that_did_not_happen_has_no_date():
    assert tvp.NamedHoliday("SuperBowlSunday").date(1966) is None
    assert tvp.NthWeekdayHoliday("fifth", 2, "Monday", 5).date(2021) is None


def test_a_window_crosses_the_turn_of_the_year():
    window = tvp.NamedHoliday("NewYearsDay", before=2, after=0).window(pd.date_range("2020-06-01", "2020-12-31"))
    assert list(window) == [("NewYearsDay", offset) for offset in (-2, -1, 0)]
    assert dt.date(2020, 12, 30) in window["NewYearsDay", -2]


def test_ranges_are_as_wide_as_the_longest_and_count_from_each_start():
    fair = tvp.DateRangeHoliday("fair", [("2020-03-01", "2020-03-03"), dt.date(2021, 4, 9)])
    window = fair.window(pd.date_range("2020-01-01", periods=3))
    assert [sorted(map(str, dates)) for dates in window.values()] == [
        ["2020-03-01", "2021-04-09"],
        ["2020-03-02"],
        ["2020-03-03"],
    ]


def test_a_countrys_lunar_holiday_is_one_range_and_keeps_its_name_in_the_future():
    turkey, days = tvp.CountryHolidays("TR", names=["Eid al-Fitr"], before=0, after=0), pd.date_range("2008", "2009")
    assert turkey.fitted_window(days) == [("Eid al-Fitr", offset) for offset in range(3)]
    assert dt.date(2008, 9, 30) in turkey.window(days)["Eid al-Fitr", 0]
    assert any(day.year == 2050 for day in turkey.window(pd.date_range("2050", "2051"))["Eid al-Fitr", 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tvp.NamedHoliday("Chrismas"), "Did you mean 'Christmas'"),
        (lambda: tvp.FixedDateHoliday("leap", 2, 29), "day must be a whole number from 1 to 28"),
        (lambda: tvp.LastWeekdayHoliday("bank", 8, "monday"), "Did you mean 'Monday'"),
        (lambda: tvp.NamedHoliday("Christmas", before=-1), "before"),
        (lambda: tvp.DateRangeHoliday("fair", [("2020-03-02", "2020-03-01")]), "before it starts"),
        (lambda: tvp.DateRangeHoliday("fair", [("2020-03-01", "2020-03-05"), "2020-03-05"]), "overlap on 2020-03-05"),
        (lambda: tvp.DateRangeHoliday("fair", ["soon"]), "'soon'"),
        (lambda: tvp.CountryHolidays("Atlantis"), "Atlantis"),
        (lambda: tvp.CountryHolidays("US", "ZZ"), "ZZ"),
        (
            lambda: tvp.CountryHolidays("US", names=["Christmas"]).fitted_window(pd.date_range("2020", "2021")),
            "Did you",
        ),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(make, message):
    with pytest.raises(tvp.ConfigError, match=message):
        make()


def test_a_config_records_a_countrys_dates_from_the_year_before_the_rows_to_the_year_after():
    config = tvp.RegressionHoliday([tvp.CountryHolidays("US"), "Halloween"]).to_config()
    country, named = with_recorded_holidays(config, pd.period_range("2020-03-01", periods=9, freq="D"))["holidays"]
    assert ["2019-07-04", "2020-07-04", "2021-07-04"] in country["recorded"].values()
    assert named == config["holidays"][1]


@pytest.mark.parametrize("country", ["CN", "HU", "RU", "KZ", "VN"])
def test_substituted_days_off_recur(country):
    rule, days = tvp.CountryHolidays(country), pd.date_range("2016-01-01", "2024-12-31")
    published = holidays.country_holidays(country, years=2024, language="en_US")
    assert ("Day off (substituted)", 0) in rule.fitted_window(days[days.year < 2024])
    window = rule.window(days)
    assert not any(re.search(r"\d+/\d+", name) for name, _ in window)
    off = {day for day in window["Day off (substituted)", 0] if day.year == 2024}
    assert off == set(published.get_named("substituted")) != set()


def test_a_run_of_substituted_days_has_one_effect_and_margins_at_its_ends():
    window = tvp.CountryHolidays("CN").window(pd.date_range("2024", periods=3))
    days = {
        k: sorted(d.day for d in window["Day off (substituted)", k] if (d.year, d.month) == (2024, 2))
        for k in (-1, 0, 1)
    }
    assert days == {-1: [14], 0: [15, 16], 1: [17]}


def test_a_rule_that_names_or_recorded_a_dated_day_off_keeps_it():
    name, days = "Day off (substituted from 02/04/2024)", pd.date_range("2024-01-01", "2024-12-31")
    assert tvp.CountryHolidays("CN", names=[name], before=0, after=0).fitted_window(days) == [(name, 0)]
    window = tvp.CountryHolidays("CN", recorded={name: ["2024-02-15"]}).window(days)
    assert window[name, 0] == {dt.date(2024, 2, 15)}
    assert ("Day off (substituted)", 0) not in window


def test_a_holiday_that_lasts_longer_than_in_the_fitted_rows_is_noted():
    days = pd.date_range("2021-01-01", "2025-12-31")
    component = tvp.RegressionHoliday(tvp.CountryHolidays("CN", before=0, after=0)).bound(Clock(days[:-365]), ())
    notes = component.notes_on_future(Clock(days), len(days) - 365)
    assert "Labor Day lasts longer than in the fitted rows, so its effect on 2025-05-02 is left out." in notes


def counts(component, index):
    """Each effect's column, where it is not zero."""
    bound = component.bound(Clock(index), ())
    table = pd.DataFrame(bound.pattern(Clock(index)).design, index.astype(str), *bound.coordinates().values())
    return {name: column[column > 0].to_dict() for name, column in table.items()}


LOCKDOWN = tvp.DateRangeHoliday("lockdown", [("2020-03-25", "2020-04-10")], shared=True)
FRIDAYS = pd.date_range("2020-03-01", "2020-05-01", freq="W-FRI")


@pytest.mark.parametrize(
    ("index", "dated", "days"),
    [
        (FRIDAYS, None, {"2020-03-27": 3, "2020-04-03": 7, "2020-04-10": 7}),
        (FRIDAYS, "start", {"2020-03-20": 2, "2020-03-27": 7, "2020-04-03": 7, "2020-04-10": 1}),
        (FRIDAYS + pd.Timedelta(days=3), None, {"2020-03-23": 5, "2020-03-30": 7, "2020-04-06": 5}),
        (
            FRIDAYS - pd.to_timedelta(1 * (FRIDAYS.day == 10), "D"),
            None,
            {"2020-03-27": 3, "2020-04-03": 7, "2020-04-09": 7},
        ),
        (pd.period_range("2020-01", periods=6, freq="M"), None, {"2020-03": 7, "2020-04": 10}),
        (pd.date_range("2020-01", periods=6, freq="MS"), None, {"2020-03-01": 7, "2020-04-01": 10}),
        (pd.date_range("2020-01", periods=6, freq="BME"), None, {"2020-03-31": 7, "2020-04-30": 10}),
        (pd.date_range("2020-01", periods=6, freq="QS"), None, {"2020-01-01": 7, "2020-04-01": 10}),
        (pd.date_range("2020-01", periods=6, freq="QE-JAN"), None, {"2020-04-30": 17}),
        (pd.period_range("2018", periods=6, freq="Y"), None, {"2020": 17}),
    ],
    ids=[
        "ends",
        "starts",
        "Mondays",
        "Good Friday",
        "months",
        "first days",
        "last days",
        "quarters",
        "fiscal",
        "years",
    ],
)
def test_long_rows_count_the_days_of_a_holiday(index, dated, days):
    assert counts(tvp.RegressionHoliday(LOCKDOWN, dated=dated), index) == {"lockdown": days}


def test_a_margin_has_its_own_effect_only_where_the_rows_tell_it_apart():
    weeks = pd.date_range("2020-01-04", "2021-12-25", freq="W-SAT")
    assert counts(tvp.RegressionHoliday("Easter"), weeks) == {
        "before Easter": {"2020-04-11": 1, "2021-04-03": 1},
        "Easter": {"2020-04-18": 2, "2021-04-10": 2},
    }


def test_a_drifting_effect_takes_one_step_in_each_window():
    months = pd.period_range("2020-01", "2021-12", freq="M")
    days = pd.date_range("2020-03-01", "2020-05-01")
    for holiday, index, steps, total in [
        (tvp.NamedHoliday("Easter", before=10), months, ["2020-04", "2021-03"], 24),
        (LOCKDOWN, days, ["2020-03-25"], 17),
    ]:
        pattern = tvp.RandomWalkHoliday(holiday).bound(Clock(index), ()).pattern(Clock(index))
        assert (index[pattern.loading[:, 0] > 0].astype(str).tolist(), pattern.design.sum()) == (steps, total)


def test_a_shared_range_has_one_effect_and_margins_at_its_ends():
    fair = tvp.DateRangeHoliday("fair", [("2020-03-02", "2020-03-03"), "2020-03-09"], after=1, shared=True)
    assert counts(tvp.RegressionHoliday(fair), pd.date_range("2020-03-01", periods=12)) == {
        "fair": {"2020-03-02": 1, "2020-03-03": 1, "2020-03-09": 1},
        "fair +1": {"2020-03-04": 1, "2020-03-10": 1},
    }


def test_weeks_that_may_start_or_end_on_their_date_get_a_note():
    def notes(frequency, **dated):
        clock = Clock(pd.date_range("2020", periods=9, freq=frequency))
        return tvp.RegressionHoliday("Easter", **dated).notes_on_rows(clock)

    assert "takes for the end" in notes("W-SUN")[0]
    assert notes("W-SUN", dated="start") == notes("W-SAT") == notes("D") == []


def test_a_countrys_new_holiday_is_noted_on_weekly_rows():
    weeks = pd.date_range("2019-01-05", "2021-12-25", freq="W-SAT")
    component = tvp.RegressionHoliday(tvp.CountryHolidays("US")).bound(Clock(weeks[:-52]), ())
    assert any(note.startswith("Juneteenth") for note in component.notes_on_future(Clock(weeks), len(weeks) - 52))


@pytest.mark.slow
def test_a_weekly_forecast_has_the_effect_in_the_week_of_easter(quick_fit, tmp_path):
    weeks = pd.date_range("2019-01-05", "2024-05-04", freq="W-SAT")
    easter = weeks.isin(pd.to_datetime([NAMED["Easter"](year) + dt.timedelta(6) for year in range(2019, 2025)]))
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(100 + 30 * easter, 2)}, weeks)
    model = tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.RegressionHoliday("Easter")])
    quick_fit(model, data[:-10]).save(tmp_path / "fit.nc")
    mean = tvp.load(tmp_path / "fit.nc").forecast(10).summary()["mean"]
    np.testing.assert_allclose(mean, 100 + 30 * easter[-10:], atol=3.6)  # four errors of a mean of five years


def test_years_that_the_holidays_package_does_not_know_are_refused():
    known = holidays.country_holidays("ES")
    model = tvp.Structural("y ~ 1", [tvp.StaticIntercept(), tvp.RegressionHoliday([tvp.CountryHolidays("ES")])])
    for year in known.start_year - 1, known.end_year:
        days = pd.date_range(f"{year}-12-01", periods=60)
        with pytest.raises(tvp.DataError, match=f"from {known.start_year} to {known.end_year}"):
            model.fit(pd.DataFrame({"y": range(60)}, days))
