import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.calendar import Calendar
from tvp_models.data.design import Design
from tvp_models.data.timeline import with_future, with_observed

ROWS, AHEAD = 40, 14


def dates(start, frequency, **keywords):
    return pd.date_range(start, periods=ROWS + AHEAD, freq=frequency, **keywords)


def periods(start, frequency):
    return pd.period_range(start, periods=ROWS + AHEAD, freq=frequency)


def design_on(index, formula="y ~ 1"):
    values = np.random.default_rng(0).standard_normal((len(index), 2))
    return Design(formula, pd.DataFrame(values, index, ["y", "x"]), {})


def future_of(design, horizon, data=None):
    return with_future(design, horizon, data).index[len(design.frame) :]


REGULAR = {
    "month start": dates("2019-01-01", "MS"),
    "month end": dates("2019-01-31", "ME"),
    "month end, last in February": dates("2019-11-30", "ME"),
    "mid-month": dates("2019-01-15", pd.DateOffset(months=1)),
    "the 28th": dates("2019-01-28", pd.DateOffset(months=1)),
    "twice a month": dates("2019-01-01", "SMS"),
    "last business day": dates("2019-01-01", "BME"),
    "first business day": dates("2019-01-01", "BMS"),
    "quarter start": dates("2000-01-01", "QS"),
    "quarter end": dates("2000-03-31", "QE"),
    "mid-quarter": dates("2000-02-15", pd.DateOffset(months=3)),
    "year start": dates("1960-01-01", "YS"),
    "fiscal year end": dates("1960-06-30", "YE-JUN"),
    "years before 1677": dates("1500-01-01", "YS", unit="s"),
    "weekly": dates("2020-01-01", "W-WED"),
    "four-weekly": dates("2020-01-03", "28D"),
    "every 30 days": dates("2020-01-03", "30D"),
    "daily": dates("2020-02-01", "D"),
    "daily into summer time": dates("2021-03-01", "D", tz="Europe/Berlin"),
    "daily, forecast out of summer time": dates("2021-09-20", "D", tz="America/New_York"),
    "monthly with a zone": dates("2019-01-01", "MS", tz="Australia/Sydney"),
    "hourly": dates("2020-01-01", "h"),
    "hourly through the repeated hour": dates("2021-10-30", "h", tz="Europe/Berlin"),
    "hourly, forecast through the skipped hour": dates("2021-03-26 06:00", "h", tz="Europe/Berlin"),
    "five minutes": dates("2020-01-01", "5min", unit="s"),
    "monthly periods": periods("2019-01", "M"),
    "two-month periods": periods("2019-01", "2M"),
    "fiscal quarters": periods("2000Q1", "Q-MAR"),
    "yearly periods": periods("1960", "Y"),
    "weekly periods": periods("2020-01-01", "W"),
    "daily periods": periods("2020-01-01", "D"),
    "row numbers": pd.RangeIndex(ROWS + AHEAD),
    "every fifth year": pd.Index(1750 + 5 * np.arange(ROWS + AHEAD)),
    "decimal quarters": pd.Index(2000 + np.arange(ROWS + AHEAD) / 4),
}
each_calendar = pytest.mark.parametrize("index", REGULAR.values(), ids=REGULAR)


@each_calendar
@pytest.mark.parametrize("gaps", [[], [1, 10, 11, 12, ROWS - 2]], ids=["whole", "gaps"])
def test_gaps_are_filled_and_the_forecast_continues_the_calendar(index, gaps):
    design = design_on(index[:ROWS].delete(gaps).rename("when"))
    assert list(design.index) == list(index[:ROWS])
    assert np.flatnonzero(np.isnan(design.y)).tolist() == gaps
    assert sum(map(bool, design.notes.values())) == bool(gaps)
    future = future_of(design, AHEAD)
    assert list(future) == list(index[ROWS:])
    assert (future.dtype, future.name) == (index.dtype, "when")


@each_calendar
def test_new_rows_are_placed_by_their_dates(index):
    design = design_on(index[:ROWS], "y ~ x")
    new = pd.DataFrame({"y": 0.0, "x": np.arange(AHEAD)}, index[ROWS:])
    assert with_future(design, None, new[::-1])["x"].iloc[ROWS:].tolist() == list(range(AHEAD))
    frame, _ = with_observed(design, new.iloc[2:])
    assert list(frame.index) == list(index)
    assert frame["y"].isna().sum() == 2


@pytest.mark.parametrize(
    ("span", "rows", "names"),
    [
        ("year", 12, ["month start", "month end", "mid-month", "last business day", "monthly periods"]),
        ("year", 24, ["twice a month"]),
        ("year", 6, ["two-month periods"]),
        ("year", 4, ["quarter start", "quarter end", "mid-quarter", "fiscal quarters"]),
        ("year", 1, ["year start", "years before 1677", "yearly periods"]),
        ("year", 365.25, ["daily", "daily periods"]),
        ("year", None, ["row numbers", "decimal quarters"]),
        ("week", 0.25, ["four-weekly"]),
        ("week", 1, ["weekly", "weekly periods"]),
        ("week", 7, ["daily into summer time"]),
        ("week", 168, ["hourly"]),
        ("day", 24, ["hourly through the repeated hour"]),
        ("day", 288, ["five minutes"]),
    ],
)
def test_the_rows_in_a_day_a_week_and_a_year(span, rows, names):
    assert {name: Calendar.of(REGULAR[name]).rows_per(span) for name in names} == dict.fromkeys(names, rows)


def test_a_year_of_trading_days_leaves_out_the_holidays():
    days = pd.bdate_range("2021-01-01", "2023-12-31")
    calendar = Calendar.of(days.delete(range(5, len(days), 29)))
    assert [round(calendar.rows_per(span)) for span in ("day", "week", "year")] == [1, 5, 252]


def test_decimal_months_survive_rounding():
    index = pd.Index(2000 + np.arange(ROWS + AHEAD) / 12)
    design = design_on(pd.Index(np.round(index[:ROWS].delete(7), 3)))
    np.testing.assert_allclose(design.index.append(future_of(design, AHEAD)), index, atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    "index",
    [dates("2019-01-01", "WOM-1FRI"), dates("2019-01-01", "WOM-3WED"), dates("2019-01-25", "MS") + pd.Timedelta("24D")],
    ids=["first Friday", "third Wednesday", "the 25th"],
)
def test_release_days_are_monthly(index):
    design = design_on(index[:ROWS].delete(5))
    assert design.index.append(future_of(design, AHEAD)).to_period("M").equals(index.to_period("M"))


def test_a_weekly_close_may_move_for_a_holiday():
    fridays = dates("2021-01-01", "W-FRI")
    moved = fridays[:ROWS] - pd.to_timedelta(np.isin(np.arange(ROWS), [13, ROWS - 1]).astype(int), "D")
    design = design_on(moved)
    assert design.index.equals(moved)
    assert future_of(design, AHEAD).equals(fridays[ROWS:])


TRADING = {
    "dates": dates("2021-03-01", "B"),
    "zone": dates("2021-03-01 16:00", "B", tz="America/New_York"),
    "periods": dates("2021-03-01", "B").to_period("D"),
}


@pytest.mark.parametrize("days", TRADING.values(), ids=TRADING)
class TestTradingDays:
    def test_holidays_are_not_gaps(self, days):
        given = days[:ROWS].delete([4, 5, 20, 21, 22, 23, 24])
        design = design_on(given)
        assert design.index.equals(given)
        assert not any(design.notes.values())
        assert future_of(design, AHEAD).equals(days[ROWS:])

    def test_a_missing_month_is_a_gap(self, days):
        design = design_on(days[:ROWS].delete(range(10, 30)))
        assert design.index.equals(days[:ROWS])
        assert np.isnan(design.y).sum() == 20

    def test_future_rows_may_skip_a_holiday(self, days):
        new = pd.DataFrame({"x": 1.0}, days[ROWS:].delete([0, 3]))
        assert future_of(design_on(days[:ROWS], "y ~ x"), None, new).equals(new.index)


@pytest.mark.parametrize("start", ["2021-04-24", "2021-06-01", "2041-01-01"])
def test_future_rows_off_the_trading_calendar_are_refused(start):
    design = design_on(TRADING["dates"][:ROWS], "y ~ x")
    with pytest.raises(tvp.DataError, match="needs 'x' for 2021-04-26, 2021-04-27"):
        with_future(design, None, pd.DataFrame({"x": 1.0}, pd.date_range(start, periods=2)))


@pytest.mark.parametrize(
    ("name", "stray"),
    [
        ("weekly", "2020-02-06"),
        ("month start", "2019-06-02"),
        ("quarter start", "2001-02-01"),
        ("every fifth year", 1801),
    ],
)
def test_one_stray_date_is_named_and_does_not_make_the_calendar_finer(name, stray):
    index = REGULAR[name]
    with pytest.raises(tvp.DataError, match=f"followed by {stray}"):
        design_on(index.append(pd.Index([stray]).astype(index.dtype)))


def test_irregular_times_are_refused():
    seconds = np.random.default_rng(0).exponential(1000, 200).cumsum()
    with pytest.raises(tvp.DataError, match="resample"):
        design_on(pd.to_datetime(seconds.round(3), unit="s"))


@pytest.mark.parametrize(
    ("frequency", "code"), [("M", "%Y%m"), ("Q", "%Y%q"), ("D", "%Y%m%d"), ("Q", "%Y.%q"), ("M", "%Y.%m")]
)
def test_dates_written_as_numbers_are_not_taken_for_gaps(frequency, code):
    with pytest.raises(tvp.DataError, match="dates written as numbers"):
        design_on(pd.Index(pd.to_numeric(periods("2019-12-01", frequency).strftime(code))))


def test_an_index_of_date_objects_or_text():
    index = REGULAR["month end"]
    for spelt in pd.Index(index.date), index.astype(str), index.astype(object):
        assert list(design_on(spelt).index) == list(index)


def test_dates_left_in_a_column_are_the_time():
    data = pd.DataFrame({"date": REGULAR["daily"], "y": np.arange(ROWS + AHEAD)})
    assert Design("y ~ 1", data, {}).index.equals(pd.DatetimeIndex(data["date"]))


def test_a_horizon_beyond_the_last_possible_date():
    with pytest.raises(tvp.DataError, match="Shorten"):
        with_future(design_on(dates("1960-01-01", "YS", unit="ns")), 400, None)


def test_a_panel_is_refused():
    with pytest.raises(tvp.DataError, match="several levels"):
        design_on(pd.MultiIndex.from_product([["a", "b"], range(10)]))
