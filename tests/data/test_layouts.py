"""Files in the layouts and formats of their publishers. The numbers are invented."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

import tvp_models as tvp
from tvp_models.data.files import archives, cells, reader

MONTHS = pd.period_range("2019-01", periods=24, freq="M")
Y = np.round(50 + 9 * np.sin(np.arange(24)), 2)
CLEAN = pd.DataFrame({"y": Y}, MONTHS.rename("date"))


def lines(form, at=slice(None)):
    """A line for each month, from a pattern of strftime in which {y} is the value."""
    return "".join(month.strftime(form).format(y=y) + "\n" for month, y in zip(MONTHS[at], Y[at], strict=True))


def row(entries, delimiter=","):
    return delimiter.join(map(str, entries))


DATA, TIMES = lines("%Y-%m,{y}"), row(MONTHS)
TAB = "\t"
NAMES = row(MONTHS[:12].strftime("%b"))
# The file, the column that has Y, and a part of its one warning.
LAYOUTS = {
    "metadata below the names": (
        '"";K1.M;K1.M_FLAGS\n"";A rate;\nunit;EUR;\nlast update;2021-01-05 09:15:00;\n' + lines("%Y-%m;{y};"),
        "K1.M",
        "Line 3, below the names",
    ),
    "metadata with numbers and dates": (
        ",Prices ; All\nUnit,Index\nSeries Start,2019-01-01\nNo. Obs,24\nSeries ID,A23K\n" + DATA,
        "A23K",
        None,
    ),
    "the time's name last": (
        '"Libellé";"Indice";"Codes"\n"idBank";"0105";""\n"Dernière mise à jour";"05/03/2021";""\n"Période";"";""\n'
        + lines('"%Y-%m";"{y}";"A"', slice(None, None, -1)),
        "Indice",
        "as is 1 more",
    ),
    "rows of codes": ("sasdate,y,z\nfactors,0,1\ntransform,5,2\n" + lines("%Y-%m,{y},1"), "y", "'factors, 0, 1'"),
    "a total on top": ("# Users\n# 20190101-20201231\n\nMonth,y\n,890,Grand total\n" + lines("%Y%m,{y}"), "y", "890"),
    "a total below": ("date,y\n" + DATA + ',"1,234"\n', "y", "taken for a total"),
    "a small table above": ("lat,lon,zone\n52.5,13.4,GMT\n\ntime,y\n" + DATA, "y", None),
    "R's names of rows": ('"y" "z"\n' + lines('"%Y-%m" {y} 1'), "y", None),
    "a labelled total on top": ("date,y\nTotal,890\n" + DATA, "y", "Total, 890"),
    "subtotals": (
        "Year,Month,y\n" + lines("%Y,%b,{y}", slice(12)) + "2019 Total,,600\n" + lines("%Y,%b,{y}", slice(12, 24)),
        "y",
        "Line 14, among the data",
    ),
    "yearly means": (
        "series_id\tyear\tperiod\tvalue\n"
        + lines("CU1  \t%Y\tM%m\t  {y}")
        + "CU1\t2019\tM13\t50\nCU1\t2020\tS01\t50\n",
        "value",
        "'2019 M13'",
    ),
    "three frequencies": (
        "Title,A rate\nCDID,AB12\nRelease date,19-08-2020\nImportant notes,\n"
        + "".join(f"{year},1\n" for year in range(1800, 2021))
        + "2019 Q1,2\n"
        + lines("%Y %b,{y}").upper(),
        "AB12",
        "222 of 246 rows",
    ),
    "names below names": (
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n" + lines("%Y-%m,1,{y},3,4"),
        "Close B",
        None,
    ),
    "merged names above": (
        "Title\nDate,Sales,,Costs,\n,Plan,Real,Plan,Real\n" + lines("%Y-%m,1,2,3,{y}"),
        "Costs Real",
        None,
    ),
    "a second table": (
        ",y\n" + lines("%Y%m,{y}") + "\nAnnual\n,y\n2019,1\n2020,2\n\nCopyright 2021\n",
        "y",
        "Line 27 starts",
    ),
    "the same times again": ("Weighted\n,y\n" + DATA + "\nEqual\n,y\n" + lines("%Y-%m,1") * 20, "y", "Line 28 starts"),
    "a table of other things": (
        "Month,y\n" + DATA + "\nChannel,Users,New\n" + "Direct,1,2\n" * 60,
        "y",
        "another table",
    ),
    "names on each page": (
        "date,y\n" + lines("%Y-%m,{y}", slice(9)) + "\ndate,y\n" + lines("%Y-%m,{y}", slice(9, 24)),
        "y",
        "among the data",
    ),
    "spaces": ("A long title of 3 or 4 words\n\n# year  month   y\n" + lines("  %Y   %m   {y} "), "y", None),
    "quoted spaces": ('"date" "real y" "z"\n' + lines('"%Y-%m" {y} NA'), "real y", None),
    "time across": (f"Source,Us\n\nName,Code,{TIMES},\nLand A,A,{row(Y)},\nLand B,B,{row(Y + 1)},\n", "Land A", None),
    "across, newest first": (
        f"unit,geo\\time\t{row(MONTHS[::-1].strftime('%YM%m '), TAB)}\nPC,A\t{row(Y[::-1], TAB)}\n",
        "PC,A",
        None,
    ),
    "across, by two labels": (
        f"id,geo,item,{TIMES}\n1,A,x,{row(Y)}\n2,A,z,{row(Y + 1)}\n3,B,x,{row(Y + 2)}\n4,B,z\n"
        f"5,C,x,{row(Y + 2)}\n\nSource\n",
        "A, x",
        "lines 5",
    ),
    "across, with more columns": (f"geo,{row(MONTHS.strftime('%Y%m'))},Change\nA,{row(Y)},4\n", "A", "column 'Change'"),
    "across, with a second table": (f"geo,{TIMES}\nA,{row(Y)}\n\ngeo,{TIMES}\nA,{row(Y + 1)}\n", "A", "Line 4 starts"),
    "across, years above months": (f"Title\n,2019{',' * 12}2020\nLine,{NAMES},{NAMES}\nGDP,{row(Y)}\n", "GDP", None),
    "years by months": (
        f"Land\nYear,{NAMES},Annual,HALF1\n"
        f"2019,{row(Y[:12])},1,2\n2020,{row(Y[12:])},1,2\n2021,{row(['***'] * 12)},,\n",
        "value",
        "'Annual', 'HALF1'",
    ),
    "months by years": (
        "Month,2018,2019,2020\n"
        + "".join(f"{name},,{Y[at]},{Y[12 + at]}\n" for at, name in enumerate(NAMES.split(","))),
        "value",
        None,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read_warned, layout):
    content, name, message = LAYOUTS[layout]
    table = read_warned(content, message)
    assert list(table.index) == list(MONTHS)
    np.testing.assert_array_equal(table[name], Y)


def test_a_pattern_picks_another_frequency(read_warned):
    table = read_warned("date,y\n2019,1\n2019 Q1,2\n2019 Q2,3\n" + DATA, "another frequency", date_format="%Y Q%q")
    assert table["y"].to_dict() == {pd.Period("2019Q1"): 2, pd.Period("2019Q2"): 3}


@pytest.mark.parametrize("form", ["{}", "{0} [YR{0}]", "Y{}"])
def test_years_across(read, form):
    table = read(f"geo,{row(form.format(year) for year in range(2017, 2021))}\nA,..,2,3,4\nB,5,6,-,8\n", missing="-")
    assert table.index.tolist() == [2017, 2018, 2019, 2020]
    np.testing.assert_array_equal(table.T, [[np.nan, 2, 3, 4], [5, 6, np.nan, 8]])


def test_numbered_columns_are_months_only_when_asked(read, read_warned):
    content = f"Year,{row(range(1, 13))}\n2019,{row(Y[:12])}\n2020,{row(Y[12:])}\n"
    assert read_warned(content, "`across`").shape == (2, 12)
    assert read(content, across=True)["value"].equals(CLEAN["y"])


def test_across_can_be_set(read):
    assert read("geo,2019,2020\nA,1,2\n", across=True)["A"].to_dict() == {2019: 1, 2020: 2}
    assert read("geo,01_19,02_19\nA,1,2\n", across=True, date_format="%m_%y").index.tolist() == list(MONTHS[:2])
    assert read(f"Year,{NAMES}\n2019,{row(Y[:12])}\n", across=False).shape == (1, 12)


def test_vintages_across_leave_the_time_running_down(read):
    assert read("date,2021-01-01,2021-04-01,2021-07-01\n" + lines("%Y-%m,{y},1,2")).shape == (24, 3)


def test_values_that_look_like_years_do_not_turn_the_table(read):
    table = read("date,a,b\n2024-01-03,1397,\n2024-01-04,1823,2047\n2024-01-05,1555,1540\n")
    assert table["a"].tolist() == [1397, 1823, 1555]


def test_an_empty_cell_between_spaces_is_refused(read):
    with pytest.raises(tvp.DataError, match="line 11 has not the 3"):
        read("date y z\n" + lines("%Y-%m {y} 1", slice(9)) + "2019-10      1\n" + lines("%Y-%m {y} 1", slice(10, 24)))


PROSE = "# These data are made available to the public\n# Please cite them\n# Created: Jan 2015\n#\n"
PROSE += "# They may change whenever the instruments are calibrated\n" * 3
SPACED = lines("%Y %m {y}")


@pytest.mark.parametrize("last", ["", "# monthly mean\n"])
def test_prose_with_a_word_for_each_column_is_not_taken_for_names(read, last):
    with pytest.raises(tvp.DataError, match="Give every column a name"):
        read(PROSE + last + SPACED)


@pytest.mark.parametrize(
    "preamble",
    [
        PROSE + "# year month y\n",
        "Location 5078E 1767N, Lat 51.4 Lon -0.4\nyear month y\n",
        "# Station of the north coast\n# year month y\n" + "# They may change at any time\n" * 3,
    ],
)
@pytest.mark.filterwarnings("ignore:.*below the names")
def test_names_are_found_in_a_preamble_between_spaces(read, preamble):
    table = read(preamble + SPACED)
    assert table.index.equals(MONTHS) and table["y"].tolist() == Y.tolist()


@pytest.mark.filterwarnings("ignore:.*below the names")
def test_header_names_a_line_that_looks_like_prose(read):
    assert list(read(PROSE + SPACED, header=2, time=False)) == ["Please", "cite", "them"]


def test_a_narrower_table_between_spaces_is_not_taken_for_titles(read):
    with pytest.raises(tvp.DataError, match="line 2 has not the 4"):
        read("date y z\n" + lines("%Y-%m {y} 1", slice(2)) + "date a b c\n" + lines("%Y-%m {y} 1 2"))


def with_entries(entry, columns=1):
    table = pd.DataFrame({f"y{at}": Y.astype(object) for at in range(columns)}, CLEAN.index)
    table.iloc[3:5] = entry
    return table.to_csv()


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ("<1", 0.5, "half of it"),
        (-99.99, np.nan, "-99.99"),
        (-999, np.nan, "-999"),
        (9999, 9999, "set `missing`"),
        ("2.5 p", 2.5, "flags"),
    ],
)
def test_marked_values_get_one_warning(read_warned, entry, value, message):
    np.testing.assert_array_equal(read_warned(with_entries(entry, 60), message).iloc[3], [value] * 60)


@pytest.mark.parametrize("entry", ["<1", "-", 9999, "0", "k. A."])
def test_further_codes_for_missing(read, entry):
    np.testing.assert_array_equal(read(with_entries(entry), missing=[entry])["y0"].isna(), np.isin(range(24), [3, 4]))


def test_one_code_alone_is_missing_only_if_the_file_says_so(read_warned):
    content = with_entries(-99.99).replace("-99.99", "50", 1)
    assert read_warned(content, "If it means missing")["y0"].count() == 24
    assert read_warned(f"Gaps are marked -99.99 or -999.\n{content}", "is read as missing")["y0"].count() == 23


def test_nines_can_be_values(read):
    assert read(with_entries(-99.99), missing=[])["y0"].min() == -99.99
    assert read(with_entries(99.99))["y0"].max() == 99.99
    assert read("date,y\n2019-01,-99\n2019-02,-60\n2019-03,10\n2019-04,40\n2019-05,120\n")["y"].min() == -99


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def as_xls(frame):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "About these data")
    sheet, day = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="D-MMM-YY")
    for at, entries in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for column, entry in enumerate(entries):
            sheet.write(at + 2, column + 1, entry, *[day] * isinstance(entry, datetime.date))
    return written(book.save)


FORMATS = {
    "xls": as_xls,
    "ods": lambda frame: written(lambda file: frame.to_excel(file, engine="odf", index=False)),
    "Stata 12": lambda frame: written(
        lambda file: frame.to_stata(file, write_index=False, convert_dates={"date": "tm"})
    ),
    "Stata 14": lambda frame: written(
        lambda file: frame.astype({"regime": "category"}).to_stata(file, write_index=False, version=118)
    ),
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "zip": lambda frame: zipped({"data/": "", "data/a.csv": frame.to_csv(index=False), "__MACOSX/._a.csv": "x"}),
    "xls in a zip": lambda frame: zipped({"a.xls": as_xls(frame)}),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_formats(read, kind):
    frame = pd.DataFrame({"date": MONTHS.to_timestamp(), "y": Y, "n": range(24), "regime": ["peg", "float"] * 12})
    pd.testing.assert_frame_equal(read(FORMATS[kind](frame[::-1])), read(frame.to_csv(index=False)))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_cut_short_is_refused(read, kind):
    content = FORMATS[kind](pd.DataFrame({"date": MONTHS.to_timestamp(), "y": Y, "regime": "peg"}))
    with pytest.raises(tvp.DataError):
        read(content[: len(content) // 2])


def test_a_zip_with_several_files(read, read_warned):
    assert read_warned(zipped({"Metadata_a.csv": "x", "a.csv": CLEAN.to_csv()}), "Metadata_a.csv").equals(CLEAN)
    two = zipped({"a.csv": (CLEAN + 1).to_csv(), "b.csv": CLEAN.to_csv()})
    with pytest.raises(tvp.DataError, match="Set `sheet`"):
        read(two)
    assert read(two, sheet="b.csv").equals(CLEAN)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})], ids=["gzip", "zip"])
def test_unpacking_has_a_limit(read, monkeypatch, pack):
    monkeypatch.setattr(archives, "MOST_BYTES", 2**20)
    with pytest.raises(tvp.DataError, match="would unpack to more than"):
        read(pack(b"1\n" * 2**20))


def test_a_file_too_large_for_memory(read, monkeypatch):
    monkeypatch.setattr(reader.delimited, "split", lambda *arguments: bytearray(2**60))
    with pytest.raises(tvp.DataError, match="more memory than there is"):
        read(CLEAN.to_csv())
    monkeypatch.setattr(cells, "usable_memory", lambda: 1000)
    with pytest.raises(tvp.DataError, match="GB to read"):
        read(CLEAN.to_csv())
