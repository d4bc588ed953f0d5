"""A date inside a row marks off the same rows, however those are dated."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.inference.settings import Settings
from tvp_models.workflows.impact.run import Experiment

WALK = tvp.RandomWalk("y ~ 1")
Y = np.random.default_rng(0).normal(size=30).cumsum()
QUICK = {"chains": 2, "draws": 100, "seed": 1, "progress": False}
DATINGS = {
    "periods": lambda periods: periods,
    "starts": lambda periods: periods.start_time,
    "ends": lambda periods: periods.end_time.normalize(),
    "in a zone": lambda periods: periods.start_time.tz_localize("America/New_York"),
}

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


def plan(index, start, end=None, fit_until=None, model=WALK):
    """How many rows are fitted, and the positions of the first and the last that count."""
    planned = Experiment.of(model, pd.DataFrame({"y": Y}, index), start, end, fit_until, 0.95, Settings())
    return len(planned.before), index.get_loc(planned.start), index.get_loc(planned.after.index[-1])


def inside(period):
    return period.start_time + 0.4 * (period.end_time - period.start_time)


@pytest.mark.parametrize("dating", DATINGS)
@pytest.mark.parametrize("frequency", ["M", "Q", "Y"])
def test_the_row_that_holds_the_start_is_treated(frequency, dating):
    periods = pd.period_range("1990-01-01", periods=30, freq=frequency)
    index = DATINGS[dating](periods)
    assert plan(index, inside(periods[20]), inside(periods[25])) == (20, 20, 25)
    assert plan(index, periods[20].start_time, inside(periods[29]), inside(periods[18])) == (18, 20, 29)
    assert plan(index, index[20], index[25], index[18]) == (19, 20, 25)


@pytest.mark.parametrize(
    ("index", "start", "wanted"),
    [
        (pd.date_range("2021-01-04", periods=30, freq="W-MON"), "2021-05-26", (20, 20)),
        (pd.period_range("2021-01-04", periods=30, freq="W"), "2021-05-26", (20, 20)),
        # Whether this Sunday starts its week or ends it is unknown, so it is neither fitted nor counted.
        (pd.date_range("2021-01-03", periods=30, freq="W-SUN"), "2021-05-26", (20, 21)),
        (pd.date_range("2010-02-01", periods=30, freq="QS-FEB"), "2015-04-15", (20, 21)),
        (pd.date_range("2010-01-01", periods=30, freq="SMS"), "2010-11-05", (20, 20)),
        (pd.date_range("2010-01-15", periods=30, freq="SME"), "2010-11-05", (20, 20)),
        (pd.date_range("2021-01-01", periods=30), "2021-01-21 14:00", (20, 20)),
        (pd.bdate_range("2021-01-04", periods=30), "2021-01-30", (20, 20)),
        (pd.date_range("2021-01-01", periods=30, freq="h"), "2021-01-01 20:30", (20, 20)),
        (pd.RangeIndex(0, 150, 5), 102, (20, 21)),
    ],
)
def test_no_row_that_may_hold_the_start_is_fitted(index, start, wanted):
    assert plan(index, start)[:2] == wanted


@pytest.mark.parametrize(("dated", "row"), [("start", 20), ("end", 21)])
def test_a_model_may_say_how_weeks_are_dated(dated, row):
    sundays = pd.date_range("2021-01-03", periods=30, freq="W-SUN")
    assert plan(sundays, "2021-05-26", model=tvp.AutoStructural("y ~ 1", dated=dated))[:2] == (row, row)


@pytest.mark.parametrize("dating", ["periods", "starts", "ends"])
def test_backtests_and_cutpoints_read_dates_alike(dating):
    data = pd.DataFrame({"y": Y}, DATINGS[dating](pd.period_range("2020-01", periods=30, freq="M")))
    scores = tvp.backtest(WALK, data, start="2022-03-05", end="2022-04-05", **QUICK).scores
    assert scores["time"].tolist() == data.index[26:28].tolist()
    fits = {"mean": tvp.RollingAR("y", lags=0, window=5).fit(data)}
    for cutpoint, first in ("2021-09-05", 20), ("2021-09-30", 21), ("2021-09", 21), (2021, 24):
        assert tvp.compare(fits, cutpoint=cutpoint).errors.index[0] == data.index[first]
