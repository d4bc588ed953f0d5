"""A column is numbers or text by most of its cells, and a tie between two readings is refused."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.cli import main

Y = np.round(50 + 9 * np.sin(np.arange(24)), 2)


def table(cells, delimiter=","):
    months = pd.period_range("2019-01", periods=len(cells), freq="M", name="date")
    return pd.DataFrame({"y": cells}, months).to_csv(sep=delimiter)


@pytest.mark.parametrize("entry", ["about 3", "#DIV/0!", "#WERT!", "3²", "-", "(S)", "x", "01-Mar", "Mar-21"])
@pytest.mark.parametrize("row", [0, 9, 23])
@pytest.mark.parametrize("numbers", [Y, Y.astype(int)], ids=["decimals", "counts"])
def test_an_odd_cell_among_numbers_is_missing(read_warned, numbers, entry, row):
    cells = numbers.astype(object)
    cells[row] = entry
    found = read_warned(table(cells), f"{entry!r} among its numbers")["y"]
    np.testing.assert_array_equal(found, np.where(np.arange(24) == row, np.nan, numbers))


@pytest.mark.parametrize(
    "cells", [[2000, 2001, "#DIV/0!", 2002, 2002], [0, 1, 1, 0, 2, 3, "NC", 3, 4, "NC", 2, 4, 4], ["05", 7, 118, "-"]]
)
def test_counts_that_resemble_labels_are_numbers(read_warned, cells):
    found = read_warned(table(cells), "read as missing")["y"]
    np.testing.assert_array_equal(found, pd.to_numeric(pd.Series(cells), errors="coerce"))


def test_a_code_for_missing_may_bear_a_percent_sign(read):
    np.testing.assert_array_equal(read(table(["5%", "-99%", "6%"]), missing=[-99])["y"], [0.05, np.nan, 0.06])


def test_signs_and_errors_are_missing_however_many(read_warned):
    found = read_warned(table(["-", "#REF!", "-", "1,5", "-"], ";"), "one of 4")["y"]
    np.testing.assert_array_equal(found, [np.nan, np.nan, np.nan, 1.5, np.nan])


def test_an_odd_cell_does_not_move_the_target(tmp_path, capsys):
    frame = pd.DataFrame({"year": range(2000, 2024), "revenue": ["#DIV/0!", *Y[1:]], "units": Y[::-1]})
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert main(["init", str(tmp_path / "a.csv"), "--output", str(tmp_path / "a.yaml")]) == 0
    assert "revenue ~ 1" in (tmp_path / "a.yaml").read_text()
    assert "'#DIV/0!'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "labels",
    [["1", "2", "3", "Web"], ["1", "2", "3", "4+"], ["3M", "6M", "12M"], ["007", "120", "130"], ["a", "b", "3"]],
)
def test_labels_stay_text(read, labels):
    assert read(table(labels * 6))["y"].tolist() == labels * 6


def test_two_currencies_are_not_one_series(read_warned):
    assert read_warned(table(["5 €", "6 €", "$7", "8 €"]), "'$7'")["y"].isna().tolist() == [False, False, True, False]
    sums = [f"${y}" if at % 3 else f"{y} €" for at, y in enumerate(Y)]
    assert read_warned(table(sums), "stays text")["y"].tolist() == sums


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["5%", "0.7 %", "(2.5%)", "-1.1%", "%3", "4%-"], [0.05, 0.007, -0.025, -0.011, 0.03, -0.04]),
        (["1.20M", "850.40K", "1.05B", "990", "$2.5bn"], [1.2e6, 850_400, 1.05e9, 990, 2.5e9]),
        (["1.234", "2", "3.456"], [1.234, 2, 3.456]),
    ],
)
def test_scales(read, cells, numbers):
    assert read(table(cells))["y"].tolist() == numbers


def test_a_percent_sign_on_the_first_row_alone_is_refused(read):
    with pytest.raises(tvp.DataError, match="give every value the percent sign"):
        read(table(["5.2%", "4.8", "5.1"]))


@pytest.mark.parametrize("unit", ["", " €"])
def test_a_point_that_may_set_off_thousands_needs_the_option(read, unit):
    content = table([f"{number}{unit}" for number in ("987", "1.012", "995", "1.104")])
    with pytest.raises(tvp.DataError, match="Set `decimal`"):
        read(content)
    assert read(content, decimal=",")["y"].tolist() == [987, 1012, 995, 1104]
