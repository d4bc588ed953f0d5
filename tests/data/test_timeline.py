import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.data.design import Design
from tvp_models.data.timeline import Timeline, with_future, with_observed

ROWS = 20


@pytest.fixture
def data():
    values = np.random.default_rng(0).uniform(1, 2, (ROWS + 5, 2))
    return pd.DataFrame(values, pd.date_range("2020-01-01", periods=ROWS + 5, freq="MS", name="month"), ["y", "x"])


def checked_future(design, horizon, data=None, draws=1):
    timeline = Timeline(design, with_future(design, horizon, data), draws)
    timeline.require_regressors(range(len(design.frame), len(timeline.frame)))
    return timeline


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y) + lag(y, 3) + x",
        "y ~ lag(y):x + I(lag(y) > 1.5) + scale(lag(x))",
        "log(y) ~ lag(log(y)) + lag(y, 2)",
        "diff(y) ~ lag(y) + lag(diff(y))",
        "I(400 * diff(log(y))) ~ lag(diff(log(y)), 2) + diff(x)",
        "diff(diff(y), 4) ~ lag(y)",
        "I(100 * (y / lag(y) - 1)) ~ lag(y)",
        "I(lag(x) - 2 / y) ~ lag(y)",
        "I(-sqrt(y) + 1) ~ lag(y)",
        "log10(y) ~ lag(y)",
    ],
)
def test_each_path_feeds_its_own_lags(data, formula):
    """Told the left side of two futures row by row, the timeline finds the regressors that those tables have."""
    design = Design(formula, data[:ROWS], {})
    futures = data, data.assign(y=data.y * np.where(np.arange(len(data)) < ROWS, 1, 1.3))
    _, y, x = (np.stack(part) for part in zip(*(design.evaluate(future, ROWS) for future in futures), strict=True))
    timeline = checked_future(design, 5, data[ROWS:], draws=2)
    for step in range(5):
        np.testing.assert_allclose(timeline.regressors(ROWS + step), x[:, step], rtol=1e-10)
        timeline.record(ROWS + step, y[:, step])


def test_an_imputation_never_replaces_a_known_value(data):
    data.iloc[ROWS - 2, 0] = np.nan
    timeline = checked_future(Design("diff(y) ~ lag(y)", data[:ROWS], {}), 1)
    for position in ROWS - 2, ROWS - 1:
        timeline.record(position, np.array([100.0]))
    assert timeline.regressors(ROWS)[0, 1] == data.y.iloc[ROWS - 1]


def test_a_target_that_cannot_be_undone_is_forecast_one_step_only(data):
    design = Design("abs(y) ~ lag(y)", data, {})
    assert checked_future(design, 1).regressors(len(data))[0, 1] == data.y.iloc[-1]
    with pytest.raises(tvp.DataError, match="Add the left side to the data as a column"):
        checked_future(design, 2)


def test_future_values_of_the_target_are_ignored(data):
    assert with_future(Design("y ~ lag(y) + x", data[:ROWS], {}), 5, data)["y"][ROWS:].isna().all()


@pytest.mark.parametrize(
    "spell",
    [
        lambda rows: rows,
        lambda rows: rows["x"],
        lambda rows: rows.reset_index(drop=True),
        lambda rows: rows[::-1].reset_index(),
        lambda rows: rows.set_axis(rows.index.astype(str)),
        lambda rows: rows.set_axis(rows.index.as_unit("s")),
    ],
    ids=["dated", "series", "undated", "dates in a column", "text", "other unit"],
)
def test_ways_to_give_future_regressors(data, spell):
    frame = with_future(Design("y ~ x", data[:ROWS], {}), None, spell(data[ROWS:]))
    pd.testing.assert_series_equal(frame["x"], data["x"], check_freq=False)


def test_timestamps_continue_periods(data):
    frame = with_future(Design("y ~ x", data[:ROWS].to_period(), {}), None, data[ROWS:])
    pd.testing.assert_series_equal(frame["x"], data["x"].to_period())


def test_new_rows_in_another_zone(data):
    data = data.tz_localize("Europe/Berlin")
    frame = with_future(Design("y ~ x", data[:ROWS], {}), None, data[ROWS:].tz_convert("UTC"))
    pd.testing.assert_series_equal(frame["x"], data["x"], check_freq=False)


@pytest.mark.parametrize("numbered", [False, True])
def test_the_whole_table_serves_as_future_data(data, numbered):
    data = data.reset_index(drop=True) if numbered else data
    design = Design("y ~ x", data[:ROWS], {})
    assert with_future(design, 2, data)["x"].tolist() == data["x"][: ROWS + 2].tolist()
    with pytest.raises(tvp.DataError, match="needs 'x' for"):
        checked_future(design, 2, data[:ROWS])


def test_a_late_regressor_can_be_given_with_the_forecast(data):
    ragged = data[:ROWS].copy()
    ragged.iloc[-1, 1] = np.nan
    design = Design("y ~ lag(x)", ragged, {})
    with pytest.raises(tvp.DataError, match="needs 'x' for 2021-08-01"):
        checked_future(design, 1)
    assert checked_future(design, 1, data[ROWS - 1 : ROWS]).regressors(ROWS)[0, 1] == data.x.iloc[ROWS - 1]


def test_future_data_do_not_rewrite_the_history(data):
    frame = with_future(Design("y ~ lag(x)", data[:ROWS], {}), 2, data + 1)
    assert frame["x"][:ROWS].tolist() == data["x"][:ROWS].tolist()


def test_a_future_regressor_outside_its_functions_domain(data):
    with pytest.raises(tvp.DataError, match=r"'log\(x\)' is not finite at 2021-10-01"):
        checked_future(Design("y ~ log(x)", data[:ROWS], {}), None, pd.DataFrame({"x": [1, -1]}))


@pytest.mark.parametrize("horizon", [0, -1, 1.5, True, "4", pd.DataFrame({"x": [1]})])
def test_a_bad_horizon(data, horizon):
    with pytest.raises(tvp.ConfigError, match="horizon"):
        with_future(Design("y ~ 1", data, {}), horizon, None)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda data: data[ROWS - 1 :], "start at 2021-08-01.*after the fit is 2021-09-01"),
        (lambda data: data[:0], "no rows"),
        (lambda data: data[ROWS:][["y"]], "lack the column 'x'"),
        (lambda data: data[ROWS:].reset_index(drop=True), "unlike the fitted ones"),
        (lambda data: data[ROWS:].shift(3, "D"), "followed by 2021-09-04"),
        (lambda data: data[ROWS:].to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_rows_that_cannot_be_scored(data, rows, message):
    with pytest.raises(tvp.DataError, match=message):
        with_observed(Design("y ~ x", data[:ROWS], {}), rows(data))
