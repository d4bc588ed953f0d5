"""The time of a file is found by its content, whatever its form, name and place. What is not found is told."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import tvp_models as tvp
from tvp_models.data.design import Design
from tvp_models.data.files import forms
from tvp_models.data.keys import series_keys

MONTHS = pd.period_range("2019-01", periods=26, freq="M")
QUARTERS = pd.period_range("2017Q3", periods=11, freq="Q")
YEARS = pd.Index(range(2008, 2020))
DAYS = pd.date_range("2020-02-20", periods=20)
HOURS = pd.date_range("2024-03-09 15:00", periods=30, freq="h")
MONDAYS = pd.date_range("2020-11-30", periods=9, freq="7D")


def values(count):
    return np.round(50 + 9 * np.sin(np.arange(count)), 2)


def newest_first(columns):
    frame = pd.DataFrame({name: list(column) for name, column in columns.items()})
    return frame.assign(sales=values(len(frame)))[::-1].to_csv(index=False)


def assert_timed(table, index):
    assert list(table.index) == list(index)
    np.testing.assert_array_equal(table["sales"], values(len(index)))


SPELLINGS = {
    "2020-03-05": [
        "2020-03-05",
        "2020/3/5",
        "5.3.2020",
        "2020M03D05",
        "5 March 2020",
        "Thu, 05 Mar 2020",
        "5/Mar/2020",
    ],
    "2020-03-25": ["25/03/2020", "March 25th, 2020", "2020-Mar-25", "25. März 2020", "25 de marzo de 2020"],
    "2020-03-25 16:00": ["20200325T1600", "2020-03-25T16", "2020-03-25 4 PM", "25.03.2020 16:00 - 25.03.2020 17:00"],
    "2020-03-26": ["2020-03-25 24:00", "2020-W13-4", "2020-03-26 - 2020-04-01"],
    "2020-12-28": ["2020-W53", "2020W53", "KW 53 2020"],
    "2020-08": [
        "2020-08",
        "2020:08",
        "2020-8",
        "2020MM08",
        "8-2020",
        "2020 AUG",
        "2020Aug",
        "Aug 2020*",
        "2020M08 (p)",
    ],
    "2020-12": ["déc. 2020", "Dez 2020", "dicembre 2020", "dic-2020", "dezembro de 2020", "grudzień 2020"],
    "2020Q4": ["2020-T4", "2020K4", "2020 Qtr4", "2020 4th quarter", "2020:IV", "T4 2020", "4Q2020", "4. Quartal 2020"],
    "2020-07-01": ["2020-S2", "2020H2", "H2 2020"],
}


@pytest.mark.parametrize(("time", "text"), [(time, text) for time, texts in SPELLINGS.items() for text in texts])
def test_forms(read, time, text):
    (found,) = read(f'sales;when\n1;"{text}"\n').index
    assert found == (pd.Period(time) if len(time) < 10 else pd.Timestamp(time))


def test_each_form_has_a_spelling_above():
    texts = [text for spellings in SPELLINGS.values() for text in spellings]
    for form in forms.FORMS:
        assert any(fits := list(map(form.fits, texts))), form
        assert form.fitting(pa.array(texts)).tolist() == fits


CODES = {
    "201901": (MONTHS, MONTHS.strftime("%Y%m")),
    "20191": (QUARTERS, QUARTERS.strftime("%Y%q")),
    "201901 of quarters": (QUARTERS, QUARTERS.strftime("%Y0%q")),
    "2019:1": (QUARTERS, QUARTERS.strftime("%Y:%q")),
    "2019.1": (QUARTERS, QUARTERS.strftime("%Y.%q")),
    "2019.01, with October as 2019.1": (MONTHS, MONTHS.strftime("%Y.%m").astype(float)),
    "1.2019": (MONTHS, MONTHS.strftime("%m.%Y").astype(float)),
    "2019.08": (MONTHS, np.round(MONTHS.year + (MONTHS.month - 1) / 12, 2)),
    "2019.042": (MONTHS, np.round(MONTHS.year + (MONTHS.month - 0.5) / 12, 3)),
    "2019.25": (QUARTERS, QUARTERS.year + (QUARTERS.quarter - 1) / 4),
    "2019": (YEARS, YEARS),
    "2019 with marks": (YEARS, [*YEARS[:-2], "2018 r", "2019*"]),
    "20190131": (DAYS, DAYS.strftime("%Y%m%d")),
    "2019013115": (HOURS, HOURS.strftime("%Y%m%d%H")),
    "201901311500": (HOURS, HOURS.strftime("%Y%m%d%H%M")),
    "20190131150000": (HOURS, HOURS.strftime("%Y%m%d%H%M%S")),
}


@pytest.mark.parametrize("name", ["date", "x"])
@pytest.mark.parametrize("code", CODES)
def test_numbers_that_stand_for_times(read, code, name):
    index, spelled = CODES[code]
    assert_timed(read(newest_first({"shop": ["North"] * len(index), name: spelled})), index)


@pytest.mark.parametrize("level", [1900, 20_170, 201_900, 20_190_100])
def test_values_of_that_size_are_no_times(read, level):
    walk = level + np.random.default_rng(0).integers(-9, 10, 200).cumsum()
    assert read(pd.DataFrame({"stock": walk, "sales": values(200)}).to_csv(index=False)).index.name is None


PARTS = {
    "month": (MONTHS, {"year": MONTHS.year, "month": MONTHS.month}),
    "month first, padded": (MONTHS, {"mo": MONTHS.strftime("%m"), "yr": MONTHS.year}),
    "month's name": (MONTHS, {"a": MONTHS.year, "b": MONTHS.strftime("%B")}),
    "M01": (MONTHS, {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}),
    "quarter and month": (MONTHS, {"Jahr": MONTHS.year, "Quartal": MONTHS.quarter, "Monat": MONTHS.month}),
    "quarter": (QUARTERS, {"year": QUARTERS.year, "qtr": QUARTERS.quarter}),
    "Q01": (QUARTERS, {"year": QUARTERS.year, "period": QUARTERS.strftime("Q0%q")}),
    "period": (QUARTERS, {"yr": QUARTERS.year, "period": QUARTERS.quarter}),
    "week": (MONDAYS, {"year": MONDAYS.isocalendar().year, "week": MONDAYS.isocalendar().week}),
    "day": (DAYS, {"Day": DAYS.day, "Month": DAYS.month, "Year": DAYS.year}),
    "day of year": (DAYS, {"YEAR": DAYS.year, "DOY": DAYS.day_of_year}),
    "hour": (HOURS, {"YEAR": HOURS.year, "MO": HOURS.month, "DY": HOURS.day, "HR": HOURS.hour}),
}


@pytest.mark.parametrize("case", PARTS)
def test_a_time_in_several_columns_which_stay(read, case):
    index, columns = PARTS[case]
    assert_timed(table := read(newest_first(columns)), index)
    assert list(table) == [*columns, "sales"]


@pytest.mark.parametrize("clock", [HOURS.hour, HOURS.strftime("%H:%M"), HOURS.strftime("%I:%M:%S %p")])
def test_a_date_and_its_hour(read, clock):
    content = newest_first({"date": HOURS.date, "hour": clock})
    assert_timed(read(content), HOURS)
    assert read(content, time="date").index.nunique() == 2


def test_a_year_that_is_written_once(read):
    once = MONTHS.year.astype(str).where(MONTHS.month == 1, "")
    frame = pd.DataFrame({"Year": once, "Month": MONTHS.strftime("%b"), "sales": values(26)})
    assert_timed(read(frame.to_csv(index=False)), MONTHS)


def test_a_week_is_told_from_a_month_by_its_name(read):
    assert_timed(read(newest_first({"Year week": MONDAYS.strftime("%G%V")})), MONDAYS)


@pytest.mark.parametrize(
    "others",
    [
        {"last update": ["17/03/2024 11:00"] * 20},
        {"realtime_start": (DAYS + pd.Timedelta(days=40)).date},
        {"month": DAYS.strftime("%Y-%m")},
        {"year": DAYS.year, "month": DAYS.month},
    ],
    ids=["constant", "of a release", "coarser", "parts"],
)
def test_the_time_among_other_dates(read, others):
    assert_timed(read(newest_first(others | {"when": DAYS.date})), DAYS)


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
@pytest.mark.parametrize("index", [MONTHS.to_timestamp(), QUARTERS.to_timestamp(), MONTHS.to_timestamp().delete(7)])
def test_even_steps_settle_the_order_of_day_and_month(read, form, index):
    assert_timed(read(newest_first({"date": index.strftime(form)})), index)


def test_two_orders_with_even_steps_settle_nothing(read):
    with pytest.raises(tvp.DataError, match="Set `day_first`"):
        read(newest_first({"date": MONTHS[:12].strftime("%m/01/%Y")}))


@pytest.mark.parametrize(
    ("index", "form"),
    [
        (pd.date_range("1946-01-31", "2024-12-31", freq="ME"), "%d %b %y"),
        (pd.date_range("1950-01-01", "1965-12-01", freq="MS"), "%m/%d/%y"),
        (DAYS, "%y-%m-%d"),
        (MONTHS[:12].to_timestamp(), "%d.%m.%y"),
        (pd.date_range("2001-12-31", periods=20, freq="YE"), "%d/%m/%y"),
        (MONTHS, "%b-%y"),
        (QUARTERS, "%qQ%y"),
    ],
)
def test_years_of_two_digits(read_warned, index, form):
    table = read_warned(newest_first({"date": index.strftime(form)}), f"read as {index[0].year}")
    assert_timed(table, index)


@pytest.mark.parametrize("mark", "-/.")
def test_a_year_first_that_could_be_a_day_needs_the_option(read, mark):
    days = pd.date_range("2021-03-01", "2021-03-28")
    content = newest_first({"date": days.strftime(pattern := mark.join(["%y", "%m", "%d"]))})
    with pytest.raises(tvp.DataError, match="`date_format`"):
        read(content)
    assert_timed(read(content, date_format=pattern), days)
    with pytest.warns(tvp.TVPWarning, match="read as 2021,"):
        assert_timed(read(newest_first({"date": days.strftime(mark.join(["%d", "%m", "%y"]))})), days)


FISCAL = pd.period_range("2021-04", periods=30, freq="M")
STARTS = FISCAL.year - (FISCAL.month < 4)


@pytest.mark.parametrize("convention", ["fiscal start", "fiscal end"])
@pytest.mark.parametrize("layout", ["two columns", "one column", "a row for each year"])
def test_fiscal_years_need_the_option(read, convention, layout):
    years, months = STARTS + (convention == "fiscal end"), FISCAL.strftime("%b")
    wide = pd.Series(values(30), [years.rename("FY"), months]).unstack()[months[:12]]
    content = {
        "two columns": newest_first({"Fiscal year": years, "Month": months}),
        "one column": newest_first({"period": years.astype(str) + " " + months}),
        "a row for each year": wide.to_csv(),
    }[layout]
    with pytest.raises(tvp.DataError, match=f"begin with month 4.*'{convention}'"):
        read(content)
    assert_timed(read(content, date_format=convention).rename(columns={"value": "sales"}), FISCAL)


def test_a_span_of_years_settles_the_fiscal_year(read):
    spans = [f"{year}-{year % 100 + 1}" for year in STARTS]
    assert_timed(read(newest_first({"FY": spans, "Month": FISCAL.strftime("%b")})), FISCAL)


def test_a_season_of_weeks_is_a_fiscal_year(read):
    mondays = pd.date_range("2016-10-03", periods=104, freq="7D")
    content = newest_first({"year": np.repeat([2016, 2017], 52), "week": mondays.isocalendar().week})
    with pytest.raises(tvp.DataError, match="begin with week 40"):
        read(content)
    assert_timed(read(content, date_format="fiscal start"), mondays)


def test_calendar_years_in_another_order_are_not_fiscal(read):
    frame = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "sales": values(26)})
    for by, rising in (["year", "month"], [False, True]), (["year", "month"], [True, False]), ("month", True):
        assert_timed(read(frame.sort_values(by, ascending=rising).to_csv(index=False)), MONTHS)


@pytest.mark.parametrize(
    ("name", "long_year", "first", "message", "options"),
    [
        ("week", 2015, "2013-12-30", None, {}),
        ("week", 2014, "2013-12-29", "start on Sunday", {}),
        ("week", 2014, "2013-12-29", None, {"date_format": "epi weeks"}),
        ("MMWR week", 2014, "2013-12-29", None, {}),
        ("week", 2016, "2013-12-30", "counted on", {}),
    ],
)
def test_weeks_follow_each_other_in_any_calendar(read_warned, name, long_year, first, message, options):
    years, weeks = np.transpose([(y, w) for y in range(2014, 2018) for w in range(1, 53 + (y == long_year))])
    table = read_warned(newest_first({"year": years, name: weeks}), message, **options)
    assert_timed(table, pd.date_range(first, periods=len(weeks), freq="7D"))


def test_weeks_that_new_year_cuts_in_two_are_refused(read):
    years, weeks = np.transpose([(year, week) for year in range(2016, 2019) for week in range(1, 54)])
    with pytest.raises(tvp.DataError, match="week 53 of 2018"):
        read(newest_first({"year": years, "week": weeks}))


def test_a_complete_column_is_preferred_and_one_offset_keeps_the_clock(read_warned):
    hours, form = HOURS[:15].repeat(2), "%Y-%m-%d %H:%M -0500"
    columns = {
        "id": ["a", "b"] * 15,
        "paid": HOURS.strftime(form).where(HOURS.hour > 3),
        "opened": hours.strftime(form),
    }
    table = read_warned(newest_first(columns), "could be 'paid'")
    assert list(table.index) == list(hours.tz_localize("Etc/GMT+5"))
    assert table.index.hour.tolist() == hours.hour.tolist()


@pytest.mark.parametrize(("name", "suffix"), [("Slot (CET/CEST)", ""), ("Slot", " (CET/CEST)")])
def test_a_named_zone_drops_the_empty_row_of_the_hour_that_it_skips(read_warned, name, suffix):
    rows = [f"26.03.2023 0{hour}:00 - 26.03.2023 0{hour + 1}:00{suffix},{y}" for hour, y in enumerate([5, 6, "", 7])]
    table = read_warned("\n".join([f"{name},y", *rows]), "Europe/Berlin skips")
    assert list(table.index) == list(pd.date_range("2023-03-26", periods=3, freq="h", tz="Europe/Berlin"))
    assert table["y"].tolist() == [5, 6, 7]


def test_fiscal_years_are_no_months(read_warned):
    years = range(2001, 2011)
    table = read_warned(newest_first({"year": [f"{year}-{year - 1999:02}" for year in years]}), "their first year")
    assert_timed(table, years)


@pytest.mark.parametrize(
    ("index", "columns", "options"),
    [
        (MONTHS, {"a": MONTHS.year, "b": MONTHS.month}, {"time": ["B", "a"]}),
        (HOURS, {"a": HOURS.date, "b": HOURS.hour}, {"time": ["a", "b"]}),
        (DAYS, {"a": DAYS.strftime("%d%m%Y")}, {"date_format": "%d%m%Y"}),
        (DAYS, {"a": DAYS.strftime("%d/%m/%y")}, {"date_format": "%d/%m/%y"}),
        (MONTHS, {"a": [f"{month.year}.{month.month}" for month in MONTHS]}, {"date_format": "%Y.%m"}),
        (MONTHS, {"a": MONTHS.strftime("%Y_%b").str.replace("Dec", "Dez")}, {"date_format": "%Y_%b"}),
        (QUARTERS, {"a": QUARTERS.strftime("%q|%Y")}, {"date_format": "%q|%Y"}),
        (MONDAYS, {"a": MONDAYS.strftime("%G wk %V")}, {"date_format": "%G wk %V"}),
        (MONTHS, {"a": MONTHS.month, "b": MONTHS.strftime("%y")}, {"time": ["b", "a"], "date_format": "%y %m"}),
        (MONTHS.year + (MONTHS.month - 1) / 12, {"t": MONTHS.year + (MONTHS.month - 1) / 12}, {"time": "t"}),
    ],
)
def test_options_settle_the_time(read, index, columns, options):
    assert_timed(read(newest_first(columns), **options), index)


def test_rows_can_stay_numbered(read):
    assert read(newest_first({"date": MONTHS}), time=False)["date"].tolist() == list(MONTHS[::-1].astype(str))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": MONTHS.strftime("%Y_%m")}, "'a' holds '2021_02', which is no known form"),
        ({"month": MONTHS.strftime("%b")}, "'month' holds 'Feb'"),
        ({"date": DAYS.strftime("%d%m%Y")}, "`date_format`"),
        ({"stamp": 1_600_000_000 + 3600 * np.arange(9)}, "'stamp' falls"),
        ({"ds": 45_017 + np.arange(30) / 24}, "'ds' falls"),
        ({"census": range(1950, 2030, 10)}, "'census' falls"),
        ({"date": [f"{month.year}.{month.month}" for month in MONTHS]}, "'date' holds"),
        ({"year": MONTHS.year, "kk": MONTHS.month}, "set `time` to ['year', 'kk']"),
        ({"id": ["a"] * 20, "ordered": DAYS.date, "shipped": DAYS.shift(3).date}, "could be 'shipped'"),
        ({"Jan": [3, 1], "Feb": [4, 1], "Mar": [5, 9]}, "`across`"),
    ],
)
def test_a_possible_time_is_never_passed_over_in_silence(read_warned, columns, message):
    read_warned(newest_first(columns), message)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,y\nMar-01,1\nMar-02,2\nMar-03,3\n", {}, "a day without its year"),
        ("date,y\n2014 52,1\n2015 0,2\n", {"date_format": "%Y %W"}, "dates 2014-12-29"),
        ("date,y\n2019-W53,1\n", {}, "no week of ISO 8601"),
        ("year,month,day,y\n2019,2,28,1\n2019,2,29,2\n", {}, "'29' for the day of 2019-02"),
        ("date,y\n01022020,1\n31022020,2\n", {"date_format": "%d%m%Y"}, "'31022020', which does not fit"),
        ("date,y\n2024-03-31 02:00,1\n", {"time_zone": "Europe/Berlin"}, "Europe/Berlin skips"),
        ("date,y\n2024-03,1\n", {"time_zone": "UTC"}, "Drop `time_zone`"),
        ("date,y\n2024-03,1\n", {"across": True}, "no row of times"),
    ],
)
def test_a_wrong_time_is_refused(read, content, options, message):
    with pytest.raises(tvp.DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "option",
    [
        {"time": []},
        {"time": ["a", "a"]},
        {"date_format": "DD/MM/YYYY"},
        {"date_format": "%Y%Q"},
        {"time_zone": "Berlin"},
        {"across": "yes"},
        {"missing": [None]},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(read, option):
    with pytest.raises(tvp.ConfigError, match=next(iter(option))):
        read("date,y\n2020-01,1\n", **option)


@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Paris", "2024-03-30"), ("America/Toronto", "2024-11-02"), ("Europe/Lisbon", "2024-10-26")],
)
def test_offsets_that_change_need_the_zone_to_keep_their_wall_clock(read, read_warned, zone, start):
    index = pd.date_range(start, periods=60, freq="h", tz=zone)
    content = newest_first({"time": index})
    assert_timed(read_warned(content, "read in UTC"), index)
    assert_timed(table := read(content, time_zone=zone), index)
    assert table.index.hour.tolist() == index.hour.tolist()


def test_offsets_that_tell_no_zone_name_the_option(read, read_warned):
    content = newest_first({"time": (index := HOURS.tz_localize("Europe/Berlin"))})
    assert_timed(read_warned(content, "`time_zone`"), index)
    assert read(content, time_zone="Europe/Berlin").index.hour.tolist() == HOURS.hour.tolist()


@pytest.mark.parametrize("order", [1, -1])
def test_a_zone_tells_apart_the_hour_that_the_clock_repeats(read, order):
    index = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"time": index.tz_localize(None), "sales": values(6)})
    long = pd.concat([frame.assign(shop=shop) for shop in "ab"])[::order]
    table = read(long.to_csv(index=False), time_zone="Europe/Berlin")
    assert_timed(table[table["shop"] == "b"], index)


@pytest.mark.parametrize("times", [MONTHS, MONTHS.to_timestamp().date, range(1990, 2016)])
def test_a_frame_with_its_time_in_a_column_is_put_in_order(times):
    frame = pd.DataFrame({"y": values(26), "year": times})[::-1].reset_index(drop=True)
    np.testing.assert_array_equal(Design("y ~ lag(y)", frame, {}).y, values(26)[1:])
    observed = tvp.TVPVAR(["y", "x"]).bind(frame.assign(x=values(52)[::2])).observed
    np.testing.assert_array_equal(observed["y"], values(26)[1:])


@pytest.mark.parametrize("times", [MONTHS.strftime("%Y%m").astype(int), MONTHS.year])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ lag(y)"])
def test_a_frame_with_a_column_that_may_be_its_time_gets_a_note(times, formula):
    frame = pd.DataFrame({"y": values(26), "year": times})[::-1].reset_index(drop=True)
    assert "set_index('year')" in Design(formula, frame, {}).notes["order"]
    assert "set_index('year')" in tvp.TVPVAR(["y", "x"]).bind(frame.assign(x=values(52)[::2])).notes[0]


def test_counters_and_seasonal_regressors_get_no_note():
    frame = pd.DataFrame({"y": values(26), "t": range(26), "month": MONTHS.month})
    assert not Design("y ~ t + month", frame, {}).notes["order"]


def panel():
    index = pd.MultiIndex.from_product([["AA", "BB"], [7, 9], QUARTERS], names=["geo", "item", "time"])
    frame = pd.DataFrame({"y": np.arange(44) ** 2 % 47}, index).reset_index(["geo", "item"])
    return frame.assign(source="survey", name=frame["geo"].str.lower(), flag=["p", None] * 22)


def test_the_keys_of_a_long_table():
    assert series_keys(panel()) == ["geo", "item"]
    assert series_keys(panel().drop(columns="item")) == []
    assert series_keys(panel().iloc[:12]) == [], "one repeated date is a slip"


def test_a_single_fit_of_several_series_names_their_keys():
    assert "4 series" in Design("y ~ 1", panel(), {}, has_states=True).notes["shared"]
    with pytest.raises(tvp.DataError, match=r"by=\['geo', 'item'\]"):
        Design("y ~ 1", panel(), {})
