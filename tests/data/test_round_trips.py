"""Random tables, written in a random one of the supported forms, are read back as they were."""

import csv
import gzip
import io
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xlwt

import tvp_models as tvp

DATES = {
    "Y": ["%Y", "FY%Y"],
    "Q": ["%YQ%q", "%Y-T%q", "Q%q %Y", "%qQ%Y", "%Y%q", "%Y.%q", "%Y:%q", "%qQ%y", "%Y|Q%q"],
    "M": ["%Y-%m", "%YM%m", "%b %Y", "%Y %B", "%m/%Y", "%m.%Y", "%Y%m", "%Y.%m", "%Y:%m", "%b-%y", "%Y|%m", "%Y|%b"],
    "W-MON": ["%G-W%V", "KW %V %G"],
    "D": ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d", "%Y|%m|%d"],
    "h": ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%b %d, %Y %I:%M %p", "%Y%m%d%H", "%Y|%m|%d|%H"],
}
NUMBERS = [
    "{:f}".format,
    "{:,f}".format,
    "{:.9E}".format,
    "{:,f} €".format,
    lambda number: f"{100 * number:f}%",
    lambda number: f"{number / 1000:.5f}K",
    lambda number: f"{number:,f}".replace(",", "'"),
    lambda number: f"{number:,f}".replace(",", "\xa0"),
    lambda number: f"${number:,f}".replace("$-", "-$"),
    lambda number: f"({-number:f})" if number < 0 else f"{number:f}",
    lambda number: f"{-number:f}-" if number < 0 else f"{number:f}",
]
MISSING = ["", "NA", ":", "..", "#N/A", "-", "#DIV/0!", "x"]
TITLES = [[], [["Sales, by region; adjusted"], []], [["Report"], ["Updated", "2024-01-05"], []]]
NOTES = [[], [[], ["Source: accounts, 2024"]], [["Total", "1", "2", "3"]]]


def delimited(delimiter, encoding):
    def write(rows):
        csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
        return text.getvalue().encode(encoding)

    return write


def workbook(engine):
    def write(rows):
        frame = pd.DataFrame([dict(enumerate(row)) for row in rows]).fillna("")
        frame.to_excel(file := io.BytesIO(), engine=engine, header=False, index=False)
        return file.getvalue()

    return write


def xls(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("Sheet")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(at, column, cell)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(rows):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", delimited(",", "utf-8")(rows))
    return file.getvalue()


def typed(save):
    def write(rows):
        save(pd.DataFrame(rows[1:], columns=rows[0]), file := io.BytesIO())
        return file.getvalue()

    return write


TYPED = [
    typed(pd.DataFrame.to_parquet),
    typed(lambda frame, file: frame.to_stata(file, write_index=False, version=118)),
]
FORMATS = [
    *(delimited(*how) for how in ((",", "utf-8"), (";", "cp1252"), ("\t", "utf-16"), ("|", "utf-8-sig"))),
    *(workbook("openpyxl"), workbook("odf"), xls, zipped, lambda rows: gzip.compress(delimited(";", "utf-8")(rows))),
    *TYPED,
]
CASES = [(frequency, form) for frequency, forms in DATES.items() for form in forms]


def check_round_trip(read, seed):
    """Each form of a date and each format comes in turn, and all else is drawn."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    (frequency, form), write = CASES[seed % len(CASES)], FORMATS[seed % len(FORMATS)]
    start, length = pd.Timestamp("1975") + pd.Timedelta(days=rng.integers(15_000)), rng.integers(32, 50)
    times = (pd.period_range if frequency in "YQM" else pd.date_range)(start, periods=length, freq=frequency)
    cents = rng.normal(0, 1, (3, length)) * 10.0 ** rng.integers(2, 9, (3, 1))
    clean = pd.DataFrame(cents.T.round() / 100, columns=["Umsätze", "b", "c"]).mask(rng.random((length, 3)) < 0.05)

    marks, missing = str.maketrans(",.", pick([",.", ".,"])), pick(MISSING)
    cells = pd.DataFrame([time.split("|") for time in times.strftime(form)])
    units = ["year", "quarter" if frequency == "Q" else "month", "day", "hour"]
    cells.columns = units[: cells.shape[1]] if "|" in form else ["date"]
    for name, column in clean.items():
        spell = pick(NUMBERS)
        cells[name] = [missing if np.isnan(y) else spell(Decimal(f"{y:.2f}")).translate(marks) for y in column]
    cells = cells[:: pick([1, -1])]
    rows = [list(cells), *cells.to_numpy().tolist()]
    if write not in TYPED:
        is_across = "|" not in form and rng.random() < 0.2
        rows = [*pick(TITLES), *(map(list, zip(*rows, strict=True)) if is_across else [*rows, *pick(NOTES)])]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvp.TVPWarning)
        table = read(write(rows))
    assert list(table.index) == list(times.year if frequency == "Y" else times)
    np.testing.assert_array_equal(table[list(clean)], clean)


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_each_form(read, seed):
    check_round_trip(read, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(CASES), len(CASES) * len(FORMATS)))
def test_each_form_in_each_format(read, seed):
    check_round_trip(read, seed)
