import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.design import Design


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2020Q4", "2021Q1"], pd.period_range("2020Q4", periods=2, freq="Q")),
        (["2020-q4", "2021-Q1"], pd.period_range("2020Q4", periods=2, freq="Q")),
        (["2020-12", "2021-01"], pd.period_range("2020-12", periods=2, freq="M")),
        (["2020-12-31", "2021-01-01"], pd.date_range("2020-12-31", periods=2)),
        (["2020-12-31 23:00", "2021-01-01T00:00"], pd.date_range("2020-12-31 23:00", periods=2, freq="h")),
        (["2020-12-31T23:00Z", "2021-01-01T00:00Z"], pd.date_range("2020-12-31 23:00", periods=2, freq="h", tz="UTC")),
    ],
)
def test_a_first_column_of_times_becomes_the_index_oldest_first(read, times, expected):
    table = read(f"when,y\n{times[1]},2\n{times[0]},1\n")
    assert list(table.index) == list(expected)
    assert table.index.name == "when"
    assert table["y"].tolist() == [1, 2]


def test_few_numbers_are_the_time_only_when_named_or_called_years(read):
    text = "vintage,y\n1991,2\n1990,1\n"
    assert read(text).index.tolist() == [0, 1]
    assert read(text, time="vintage").index.tolist() == [1990, 1991]
    assert read(text.replace("vintage", "Year")).index.tolist() == [1990, 1991]


def test_numbers_are_read_exactly_and_an_empty_cell_is_missing(read):
    values = np.append(np.random.default_rng(0).standard_normal(200), np.nan)
    np.testing.assert_array_equal(read(pd.DataFrame({"y": values}).to_csv(index_label="t"), time="t")["y"], values)


def test_byte_order_mark_and_quoted_names(read):
    assert list(read('\ufeffdate,"gdp, real"\r\n2020-01,1\r\n', time="date")) == ["gdp, real"]


@pytest.mark.parametrize("frequency", ["D", "B", "MS"])
def test_local_dates_keep_their_day_over_daylight_saving(read, frequency):
    index = pd.date_range("2021-03-01", periods=40, freq=frequency, tz="Europe/Berlin")
    table = read(pd.DataFrame({"y": np.arange(40.0)}, index).to_csv(index_label="date"))
    assert list(Design("y ~ 1", table, {}).index) == list(index.tz_localize(None))


@pytest.mark.parametrize(
    ("text", "time", "message"),
    [
        ("", None, "Cannot read"),
        ("date,y\n", None, "no rows"),
        (b"\xef\xbb\xbfdate,y\n2020-01,\xff\n", None, "Line 2 is not utf-8"),
        ("date,y,y\n2020-01,1,2\n", None, "more than one column named y"),
        ("date,y\n2020-01,1,2\n", None, "more fields than its header"),
        ("date,y\n0,1,2\n1,3,4\n", None, "more fields than its header"),
        ("date,y\n2020-01,1\n", "dat", "Did you mean 'date'"),
        ("date,y\n2020-01,1\n,2\n", None, "'date' is empty in row 2"),
        ("date,y\n1,1\ninf,2\n", "date", "'date' is infinite in row 2"),
        ("date,y\n2020-01,1\n2020Q1,2\n", None, "holds '2020Q1'"),
        ("date,y\n01/02/2020,1\n", "date", "holds '01/02/2020'"),
        ("date,y\n2021-02-30,1\n", None, "impossible date"),
        ("date,y\n2021-13,1\n", None, "impossible date"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, time, message):
    with pytest.raises(tvp.DataError, match=message):
        read(text, time=time)


def test_a_path_that_is_no_file(tmp_path):
    for path in tmp_path / "absent.csv", tmp_path:
        with pytest.raises(tvp.DataError, match=path.name):
            tvp.read_table(path)


@pytest.mark.parametrize(
    ("name", "column", "first", "last", "rows"),
    [
        ("us_macro", "infl", "1959Q2", "2009Q3", 202),
        ("nile", "flow", "1871", "1970", 100),
        ("air_passengers", "passengers", "1949-01", "1960-12", 144),
    ],
)
def test_the_datasets_are_complete(name, column, first, last, rows):
    data = getattr(tvp.datasets, name)()
    assert (str(data.index[0]), str(data.index[-1]), len(data)) == (first, last, rows)
    assert data.notna().all(axis=None)
    assert not any(Design(f"{column} ~ 1", data, {}).notes.values())
