"""Adding fine rows up to longer periods."""

import numpy as np
import pandas as pd
import pytest
from model_cases import WEEKLY, WEEKS, by_days

import tvp_models as tvp

DATA = WEEKLY.data


@pytest.mark.parametrize(("period", "code"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
@pytest.mark.parametrize(("dated", "days"), [("end", range(-6, 1)), ("start", range(7))])
def test_weeks_are_split_by_their_days(period, code, dated, days):
    totals, expected = tvp.frequencies.aggregate(DATA["x"], period, dated=dated), by_days(DATA["x"], code, days)
    assert totals.index.equals(expected.index[1:-1])
    np.testing.assert_allclose(totals, expected[1:-1])
    running, rows = (
        tvp.frequencies.cumulate(DATA["x"], period, dated=dated),
        tvp.frequencies.periods(WEEKS, period, dated=dated),
    )
    np.testing.assert_allclose(running[rows["closes"]][1:], totals)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01", "2020-12", freq="M"),
        pd.date_range("2020-01-01", periods=12, freq="MS"),
        pd.date_range("2020-01-31", periods=12, freq="ME"),
        pd.date_range("2020-01-01", "2020-12-31", tz="Europe/Berlin"),
        pd.bdate_range("2020-01-01", "2020-12-31"),
    ],
)
def test_rows_that_nest_are_summed_whole(index):
    values = pd.Series(np.arange(len(index)), index)
    np.testing.assert_allclose(tvp.frequencies.aggregate(values, "quarter"), values.groupby(index.quarter).sum())


@pytest.mark.parametrize(
    ("frequency", "period", "total"), [("28D", "year", 365 / 28), ("2MS", "year", 6), ("6ME", "year", 2)]
)
def test_longer_rows_are_split_by_their_own_span(frequency, period, total):
    ones = pd.Series(1.0, pd.date_range("2020-06-30", "2024-02-01", freq=frequency))
    assert tvp.frequencies.aggregate(ones, period).loc["2021":"2023"].tolist() == pytest.approx([total] * 3)
