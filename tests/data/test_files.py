"""The sample data, saved as people save them, read as the clean file does."""

import datetime
import io
import re
import subprocess
import sys
import time
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import tvp_models as tvp
from tvp_models.data.design import Design
from tvp_models.data.timeline import with_future

MACRO = tvp.datasets.us_macro().iloc[:24][["realgdp", "infl", "realint"]]
MONTHS = tvp.datasets.air_passengers().iloc[:24]
DAYS = MACRO.set_axis(pd.to_datetime(MACRO.index.end_time.strftime("%Y-%m-%d")).rename("date"))
YEARS = tvp.datasets.nile()
SWAPPED_MARKS = str.maketrans(",.", ".,")


def assert_same(table, clean):
    pd.testing.assert_frame_equal(table, clean, check_exact=True, check_freq=False)


def rows_of(frame, number=lambda value: value):
    body = [[str(when), *map(number, values)] for when, *values in frame.itertuples()]
    return [[frame.index.name, *frame.columns], *body]


def text(rows, delimiter=","):
    cells = ([f'"{cell}"' if delimiter in str(cell) else str(cell) for cell in row] for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in cells)


def workbook(rows, edit=lambda sheet: None, **other_sheets):
    book = openpyxl.Workbook()
    for name, content in {"Sheet": rows, **other_sheets}.items():
        sheet = book[name] if name in book else book.create_sheet(name)
        for row in content:
            sheet.append([None if cell == "" else cell for cell in row])
    edit(book["Sheet"])
    book.save(file := io.BytesIO())
    return file.getvalue()


def rezipped(content, member, edit):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)) if name == member else source.read(name))
    return file.getvalue()


def each(name, cases):
    return pytest.mark.parametrize(name, cases.values(), ids=cases)


each_format = each(
    "save",
    {
        "commas": text,
        "semicolons": lambda rows: text(rows, ";"),
        "tabs": lambda rows: text(rows, "\t"),
        "xlsx": workbook,
    },
)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_and_line_ends(read, encoding, line_end):
    clean = MACRO.rename(columns={"infl": "Teuerung für Öl"})
    assert_same(read(text(rows_of(clean)).replace("\n", line_end).encode(encoding)), clean)


@pytest.mark.parametrize(
    ("name", "page", "message"),
    [
        ("Größe in €", "cp1252", "cp1252, it has 'Größe'.*`encoding`"),
        ("Инфляция", "cp1251", "cp1252.*`encoding`"),
        ("、物価指数", "cp932", "latin-1.*`encoding`"),
    ],
)
def test_an_assumed_code_page_is_told(read, name, page, message):
    clean = MACRO.rename(columns={"infl": name})
    content = text(rows_of(clean)).encode(page)
    with pytest.warns(tvp.TVPWarning, match=message):
        assert (name in read(content)) == (page == "cp1252")
    assert_same(read(content, encoding=page), clean)


def test_utf_16_without_its_mark_needs_the_option(read):
    content = text(rows_of(MACRO)).encode("utf-16-le")
    with pytest.raises(tvp.DataError, match="set `encoding` to 'utf-16-le'"):
        read(content)
    assert_same(read(content, encoding="utf-16-le"), MACRO)


@each_format
@each(
    "number",
    {
        "decimal comma": lambda value: str(value).replace(".", ","),
        "thousands commas": lambda value: f"{value:,}",
        "thousands points": lambda value: f"{value:,}".translate(SWAPPED_MARKS),
        "thousands spaces": lambda value: f"{value:,}".replace(",", "\u202f").replace(".", ","),
        "apostrophes": lambda value: f"{value:,}".replace(",", "'"),
        "percent": lambda value: f"{100 * Decimal(str(value))}%",
        "dollars": lambda value: f"${value:,}".replace("$-", "-$"),
        "euros": lambda value: f"{value:,}\xa0€".translate(SWAPPED_MARKS),
        "Unicode minus": lambda value: str(value).replace("-", "−"),
        "brackets": lambda value: f"({-value})" if value < 0 else str(value),
        "exponent": lambda value: f"{value:.8E}",
    },
)
def test_numbers(read, save, number):
    assert_same(read(save(rows_of(MACRO, number))), MACRO)


@each_format
@each(
    "arrange",
    {
        "plain": lambda rows: rows,
        "titles": lambda rows: [["US data; quarterly, adjusted"], ["Updated", "2024-01-05"], [], *rows],
        "group names": lambda rows: [["", "Output", "Prices", ""], *rows],
        "notes": lambda rows: [*rows, [], ["Source: FRED, 2024"], [":", "not available"]],
        "total": lambda rows: [*rows, ["Total", 1.5, 2.5, 3.5]],
        "empty rows": lambda rows: [[], *rows[:5], [], [""] * 4, *rows[5:], [""] * 4],
        "empty columns": lambda rows: [["", *row[:2], "", *row[2:], ""] for row in rows],
        "padded names": lambda rows: [[f" {name}\xa0" for name in rows[0]], *rows[1:]],
        "newest first": lambda rows: [rows[0], *rows[:0:-1]],
        "time last": lambda rows: [[*row[1:], row[0]] for row in rows],
    },
)
@each("clean", {"quarters": MACRO, "years": MACRO.set_axis(YEARS.index[:24])})
def test_layouts(read, save, arrange, clean):
    assert_same(read(save(arrange(rows_of(clean)))), clean)


@each_format
@pytest.mark.parametrize("mark", [".", ":", ": c", "NA", "#N/A", "ND", ""])
def test_missing_values(read, save, mark):
    clean = MACRO.copy()
    clean.iloc[[0, 7, -1]] = clean.iloc[3, 1] = np.nan
    assert_same(read(save(rows_of(clean, lambda value: mark if np.isnan(value) else value))), clean)


@pytest.mark.parametrize("save", [text, workbook])
@pytest.mark.parametrize(
    ("clean", "form"),
    [
        *((DAYS, form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%Y%m%d")),
        *((DAYS, form) for form in ("%d-%b-%Y", "%B %d, %Y", "%m/%d/%Y 12:00\u202fAM")),
        *((MACRO, form) for form in ("%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y", "Q%q\xa0%Y")),
        *((MONTHS, form) for form in ("%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%m/%Y", "%m.%Y")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_dates(read, save, clean, form):
    assert_same(read(save(rows_of(clean.set_axis(clean.index.strftime(form))[::-1]))), clean)


@each_format
def test_serial_dates(read, save):
    clean = DAYS.set_axis(DAYS.index + pd.DateOffset(years=40))
    assert_same(read(save(rows_of(clean.set_axis((clean.index - pd.Timestamp("1899-12-30")).days)))), clean)


def test_serial_vintages_read_as_written_ones(read):
    serial = read("date,vintage,y\n43831,43922,1\n43831,44013,2\n43831,44105,3\n")
    written = "date,vintage,y\n2020-01-01,2020-04-01,1\n2020-01-01,2020-07-01,2\n2020-01-01,2020-10-01,3\n"
    assert_same(serial, read(written))


def test_years_with_a_decimal_point(read):
    assert_same(read(YEARS.set_axis(YEARS.index.astype(float)).to_csv()), YEARS)


def test_everything_at_once(read):
    clean = DAYS.copy()
    clean.iloc[2, 1] = np.nan
    spelled = clean.set_axis(clean.index.strftime("%d.%m.%Y"))[::-1]
    rows = rows_of(spelled, lambda value: f"{value:,}".translate(SWAPPED_MARKS).replace("nan", ":").replace("-", "−"))
    content = text([["Übersicht, 2024"], [], *rows, [], ["Quelle: FRED"]], ";").replace("\n", "\r\n")
    assert_same(read(content.encode("utf-16"), time="DATE"), clean)


def test_dotted_dates_are_day_first(read):
    assert read("date,y\n01.02.2020,1\n", day_first=False).index[0] == pd.Timestamp("2020-02-01")


def test_numbers_that_look_like_dates_stay_numbers_outside_the_time(read):
    table = read("date,rate,volume\n2020-01,10.2020,20201231\n2020-02,11.2020,20210101\n")
    assert table.to_dict("list") == {"rate": [10.202, 11.202], "volume": [20201231, 20210101]}


def test_times_in_utc(read):
    table = read("time,y\n2020-12-31 23:00:00 UTC,1\n2021-01-01 00:00:00 UTC,2\n")
    assert list(table.index) == list(pd.date_range("2020-12-31 23:00", periods=2, freq="h", tz="UTC"))


def test_a_numbered_footnote_is_not_a_year(read):
    assert_same(read(text([*rows_of(YEARS), [], [1, "provisional"]])), YEARS)


def test_future_rows_without_values_are_kept(read):
    assert len(read("date,y\n2020-01,1\n2020-02,2\n2020-03\n2020-04,\n\nSource: FRED\n")) == 4


def test_a_formula_finds_names_in_another_case(read):
    rows = rows_of(MACRO)
    table = read(text([["Quarter", "Real GDP", "INFL", "realint"], *rows[1:]]), time="quarter")
    design, clean = (Design("infl ~ lag(infl) + realgdp", data, {}) for data in (table, MACRO))
    np.testing.assert_array_equal(design.x, clean.x)
    assert with_future(design, 1, pd.DataFrame({"REALGDP": [3.0]}))["realgdp"].iloc[-1] == 3


@each_format
@pytest.mark.parametrize("other", ["ZA", "Europe"])
@pytest.mark.parametrize("times", [["2020Q1", "2020Q2"], ["2020", "2021"]])
def test_a_long_table_keeps_its_names_and_repeated_dates(read, save, other, times):
    rows = [["NA", times[0], 1.5], ["NA", times[1], "NA"], [other, times[0], 3.5], [other, times[1], 4.5]]
    table = read(save([["series", "time", "y"], *rows]))
    assert table.index.astype(str).tolist() == [times[0], times[0], times[1], times[1]]
    assert table["series"].tolist() == ["NA", other] * 2
    np.testing.assert_array_equal(table["y"], [1.5, 3.5, np.nan, 4.5])


def test_na_among_words_is_missing_where_dates_do_not_repeat(read):
    table = read("date,regime\n2020-01,peg\n2020-02,NA\n2020-03,None\n")
    assert table["regime"].isna().tolist() == [False, True, False]


def test_vintages_stay_text_and_settle_the_order_of_days(read):
    table = read("date,vintage,y\n01/04/2020,30/06/2020,1\n01/04/2020,30/09/2020,2\n")
    assert list(table.index) == [pd.Timestamp("2020-04-01")] * 2
    assert table["vintage"].tolist() == ["2020-06-30", "2020-09-30"]


@each_format
def test_the_error_of_a_spreadsheet_is_told_and_missing(read_warned, save):
    table = read_warned(save([["date", "y"], ["2020Q1", "#DIV/0!"], ["2020Q2", 1.5]]), "'#DIV/0!'")
    np.testing.assert_array_equal(table["y"], [np.nan, 1.5])


def test_workbook_dates_and_percentages(read):
    def show_percent(sheet):
        for cell in sheet["C"][1:-1]:
            cell.number_format = "0.00%"
        sheet["Z900"].number_format = "0.00"

    rows = [["date", *DAYS.columns], *map(list, DAYS.itertuples())]
    assert_same(read(workbook(rows, show_percent)), DAYS)


def test_a_workbook_that_understates_its_size_is_read_whole(read):
    content = workbook(rows_of(MACRO))
    shrunk = rezipped(content, "xl/worksheets/sheet1.xml", lambda xml: xml.replace(b'"A1:D25"', b'"A1:B2"'))
    assert_same(read(shrunk), MACRO)


@each(
    "change",
    {
        "an empty fill": ("xl/styles.xml", rb"<fill>.*?</fill>", b"<fill/>"),
        "an unknown font family": ("xl/styles.xml", rb'<family val="2"', b'<family val="34"'),
        "a calculated formula": ("xl/worksheets/sheet1.xml", rb"<v>", b"<f>1+1</f><v>"),
    },
)
def test_workbooks_of_other_programs(read, change):
    member, old, new = change
    assert_same(read(rezipped(workbook(rows_of(MACRO)), member, lambda xml: re.sub(old, new, xml))), MACRO)


def test_a_formula_without_a_result_matters_only_in_the_sheet_that_is_read(read):
    assert_same(read(workbook([["About", "=1+1"]], Data=rows_of(MACRO))), MACRO)


@pytest.mark.parametrize(("rows", "message"), [(90_000, "would expand to"), (1_000_000, "1,000,000 rows by 1,024")])
def test_repeated_cells_count_towards_the_limits(read, rows, message):
    pd.DataFrame([[1.5]]).to_excel(file := io.BytesIO(), engine="odf", index=False, header=False)

    def repeat(xml):
        xml = xml.replace(b"<table:table-row", b'<table:table-row table:number-rows-repeated="%d"' % rows)
        return xml.replace(b"<table:table-cell", b'<table:table-cell table:number-columns-repeated="1024"')

    with pytest.raises(tvp.DataError, match=message):
        read(rezipped(file.getvalue(), "content.xml", repeat))


def test_sheets(read):
    assert_same(read(workbook([["About these data"]], Data=rows_of(MACRO))), MACRO)
    content = workbook(rows_of(MACRO), Nile=rows_of(YEARS))
    for sheet in "nile", 2:
        assert_same(read(content, sheet=sheet), YEARS)
    with pytest.raises(tvp.DataError, match=r"'Sheet', 'Nile'.*`sheet`"):
        read(content)
    with pytest.raises(tvp.DataError, match="Did you mean 'Nile'"):
        read(content, sheet="Nil")


@each("clean", {"quarters": MACRO, "months": MONTHS, "days": DAYS, "years": YEARS})
def test_parquet(read, clean):
    assert_same(read(clean[::-1].to_parquet()), clean)
    assert_same(read(clean.reset_index().to_parquet()), clean)
    assert_same(read(clean.reset_index().astype(str).to_parquet()), clean)


def test_parquet_keeps_na_among_words(read):
    clean = MACRO.assign(region=["NA", "Europe"] * 12)
    assert_same(read(clean.to_parquet()), clean)


def test_parquet_lists_are_left_out(read_warned):
    assert_same(read_warned(MACRO.assign(tags=[[1, 2]] * 24).to_parquet(), "column 'tags'"), MACRO)


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_a_code_for_missing_is_found_in_single_precision(read, save):
    save(pd.DataFrame({"y": np.float32([1.5, -99.9, 2.5])}, YEARS.index[:3]), file := io.BytesIO())
    np.testing.assert_array_equal(read(file.getvalue(), missing=[-99.9])["y"], [1.5, np.nan, 2.5])


@pytest.mark.parametrize("version", [114, 118])
def test_statas_days(read, version):
    days = pd.date_range("2017-06-30", periods=9, name="date")
    pd.DataFrame({"y": range(9)}, days).to_stata(file := io.BytesIO(), convert_dates={"date": "td"}, version=version)
    aligned, unformatted = (file.getvalue().replace(b"%td\0\0", form) for form in (b"%-td\0", b"%9.0g"))
    assert list(read(aligned).index) == list(days)
    with pytest.raises(tvp.DataError, match="Stata's for 2017-06-30"):
        read(unformatted)
    assert list(read(unformatted, date_format="stata days").index) == list(days)


def test_parquet_dates_and_decimals(read):
    table = pa.table({"date": [datetime.date(2020, 12, 31)], "y": [Decimal("1.10")]})
    parquet.write_table(table, file := io.BytesIO())
    assert_same(read(file.getvalue()), read("date,y\n2020-12-31,1.1\n"))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@each("clean", {"days": DAYS, "years": MACRO.set_axis(YEARS.index[:24])})
def test_models_take_polars_and_arrow_tables(convert, clean):
    design, expected = (Design("infl ~ lag(realgdp)", data, {}) for data in (convert(clean[::-1].reset_index()), clean))
    assert_same(design.frame, expected.frame)


def test_models_take_a_series():
    for series in MACRO["infl"], pl.Series("infl", MACRO["infl"].to_numpy()):
        np.testing.assert_array_equal(Design("infl ~ 1", series, {}).y, MACRO["infl"])


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("t,y\n01/02/2020,1\n", "day_first", {True: "2020-02-01,1", False: "2020-01-02,1"}),
        ('t,y\n2020Q1,"1,234"\n', "decimal", {".": "2020Q1,1234", ",": "2020Q1,1.234"}),
        ("t;y\n2020Q1;1.234\n", "decimal", {".": "2020Q1,1.234", ",": "2020Q1,1234"}),
        ("t,y\n2020Q1,1.012 €\n", "decimal", {".": "2020Q1,1.012", ",": "2020Q1,1012"}),
        ("t,y\n31.03.2020,1.012\n", "decimal", {".": "2020-03-31,1.012", ",": "2020-03-31,1012"}),
        ("t,y\n44196,1\n", "serial_dates", {True: "2020-12-31,1", False: "44196,1"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, option, readings):
    with pytest.raises(tvp.DataError, match=f"Set `{option}`"):
        read(content, time="t")
    for value, row in readings.items():
        assert read(content, time="t", **{option: value}).to_csv(header=False).strip() == row


def test_names_that_are_numbers_need_the_header(read):
    content = "geo,2019,2020\nDE,1,2\nFR,3,4\n"
    with pytest.raises(tvp.DataError, match="`header`"):
        read(content)
    assert read(content, header=1)["2020"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "message", "y"),
    [
        ("date,y\nunit,percent\n2020-01,1\n2020-02,2\n", "Line 2, below the names", [1, 2]),
        ("date,y\n2020-01,1\n2020-02,2\nChange,1\n", "Line 4 is taken for a note", [1, 2]),
        ("date,y\n2020-01-01,1\n2020-01-02,2\n\nExported\n2024-01-05\n", "Line 6 is taken for a note", [1, 2]),
        ("date,y\n2020-01,1.5\n2020-02,2.5 p\n", "Eurostat's flags", [1.5, 2.5]),
        ("date,y\n2020-01,5%\n2020-02,0.04\n", "percent sign", [0.05, 0.04]),
        ("date,y\nWinter 2020,2\nSummer 2020,1\n", "no known form", [2, 1]),
        ("t,y\n3,3\n2,2\n1,1\n", "'t' falls", [3, 2, 1]),
        ("y\n1\n\n2\n3\n4\n", "Line 3 is blank", [1, 2, 3, 4]),
    ],
)
def test_a_doubtful_reading_warns(read, content, message, y):
    with pytest.warns(tvp.TVPWarning, match=message):
        assert read(content)["y"].tolist() == y


BAD_FILES = {
    "is empty": workbook([]),
    "HTML": "<!DOCTYPE html><html>Not found</html>",
    "not text": bytes(range(256)) * 4,
    "damaged workbook .Cannot detect": b"\xd0\xcf\x11\xe0" + bytes(600),
    "damaged workbook .File is not a zip": workbook(rows_of(MACRO))[:900],
    "damaged workbook": rezipped(workbook(rows_of(MACRO)), "xl/worksheets/sheet1.xml", lambda xml: xml[:900]),
    "not a Parquet file": MACRO.to_parquet()[:900],
    "B3 holds a formula": workbook([["date", "y"], ["2020Q1", 1], ["2020Q2", "=B2+1"]]),
    "stray cells": workbook(rows_of(MACRO), lambda sheet: sheet.cell(10_000, 16_000, "x")),
    "Line 2 has a cell that does not end": 'date,y\n2020-01,"1\n2020-02,2\n',
    "one decimal mark": "date;y\n2020-01;1.5\n2020-02;2,5\n",
    "one order": "date,y\n13/01/2020,1\n01/14/2020,2\n",
    "lacks the offset": "date,y\n2020-12-31 01:00+01:00,1\n2020-12-31 02:00,2\n",
    "holds 'Jna 2020'": "date,y\nJna 2020,1\nFeb 2020,2\nMar 2020,3\n",
    "holds 'Mra 2020'": "date,y\nJan 2020,1\nFeb 2020,2\nMra 2020,3\n",
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_with_its_cause(read, message):
    with pytest.raises(tvp.DataError, match=f"Cannot read .*table. .*{message}"):
        read(BAD_FILES[message])


@each(
    "value",
    {"time": 1, "sheet": 0, "encoding": "klingon", "delimiter": ";;", "decimal": ";", "day_first": "no", "header": 0},
)
def test_a_bad_option_is_refused_by_name(read, request, value):
    option = request.node.callspec.id
    with pytest.raises(tvp.ConfigError, match=option):
        read("date,y\n2020-01,1\n", **{option: value})


@pytest.mark.parametrize(
    ("times", "rows"),
    [
        (["2000-01-01 00:00:00", "2000-01-01 00:00:01", "2100-01-01 00:00:00"], 36_525 * 86_400 + 1),
        (
            ["2000-01-05", "2000-01-06", "2000-01-07", "2000-01-10", "2000-01-11", "2200-01-06"],
            int(np.busday_count("2000-01-05", "2200-01-07")),
        ),
    ],
)
def test_a_grid_that_would_explode_is_refused_at_once(read, times, rows):
    table = read(text([["date", "y"], *zip(times, range(len(times)), strict=True)]))
    start = time.process_time()
    with pytest.raises(tvp.DataError, match=f"would need {rows:,},"):
        Design("y ~ 1", table, {})
    assert time.process_time() - start < 1


def test_readers_load_only_when_a_file_needs_them():
    code = (
        "import sys, tvp_models as tvp; assert not {'pyarrow', 'openpyxl'} & set(sys.modules); "
        "tvp.datasets.nile(); assert not {'openpyxl', 'python_calamine'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
