"""A batch forecasts from plain arrays. Each series' own fit is the reference."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.errors import collecting
from tvp_models.results.unlabelled import Unlabelled

QUICK = {"draws": 100, "warmup": 50, "thin": 1, "seed": 1, "progress": False}
MONTHS = pd.period_range("2020-01", periods=52, freq="M", name="month")
FUTURE = pd.DataFrame({"x": np.linspace(-1, 1, 20)}, MONTHS[32:])
LEVEL = [tvp.LocalLevel()]

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::tvp_models.TVPWarning")]


def fitted(model, **keywords):
    """Of three series with unequal lengths and scales. The last ends in a gap."""
    rng, tables = np.random.default_rng(0), []
    for number in range(3):
        x = rng.normal(size=32 - number)
        y = np.round(20 * 3**number * np.exp(0.1 * (x + rng.normal(size=len(x)).cumsum())))
        tables.append(pd.DataFrame({"y": y, "x": x, "shop": f"s{2 - number}"}, MONTHS[number:32]))
    tables[-1].iloc[-1, 0] = np.nan
    return tvp.fit_many(model, pd.concat(tables), by="shop", **QUICK | keywords)


def assert_as_each_fit(batch, *arguments, level=0.8, untransformed=False, **keywords):
    table = batch.forecast(*arguments, level=level, untransformed=untransformed, **keywords)
    forecasts = {key: fit.forecast(*arguments, **keywords) for key, fit in batch.items()}
    each = {key: (made.untransformed() if untransformed else made).summary(level) for key, made in forecasts.items()}
    pd.testing.assert_frame_equal(table, pd.concat(each, names=["shop"]), rtol=1e-10, atol=0)
    notes = [summary.attrs["note"] for summary in each.values() if summary.attrs]
    assert table.attrs["note"].endswith(notes[0]) if notes else not table.attrs
    return table


@pytest.fixture(scope="module")
def logs():
    return fitted(tvp.Structural("log(y) ~ 1", LEVEL))


def test_it_gives_each_fits_numbers(logs):
    assert list(assert_as_each_fit(logs, 3).index.unique("shop")) == ["s2", "s1", "s0"]
    assert_as_each_fit(logs, dates=MONTHS[[33, 36]], seed=5)


def test_it_labels_no_fit(monkeypatch):
    batch = fitted(tvp.Structural("log(y) ~ 1", LEVEL))
    monkeypatch.delattr(Unlabelled, "labelled")
    assert len(batch.forecast(2)) == 6


def test_a_log_is_undone_in_each_path(logs):
    table = assert_as_each_fit(logs, 3, untransformed=True)
    assert (table["mean"] > np.exp(logs.forecast(3)["mean"])).all()


def test_a_mean_that_a_few_paths_decide_is_left_out():
    rng = np.random.default_rng(0)
    steps = pd.DataFrame(rng.normal(size=(32, 2)) * [0.01, 3], MONTHS[:32], ["calm", "wild"])
    batch = tvp.fit_many(tvp.Structural("log(y) ~ 1", LEVEL), np.exp(steps.cumsum()), **QUICK)
    with collecting(warned := []):
        table = batch.forecast(2, untransformed=True)
    assert "For 'wild': A few extreme paths" in str(warned[0])
    assert table.attrs["note"].startswith("For wild: A few extreme paths")
    assert table["mean"].isna().tolist() == [False, False, True, True]
    assert table.loc["wild", "median"].equals(batch["wild"].forecast(2).untransformed().summary()["median"])


@pytest.mark.parametrize("keywords", [{"level": 2}, {"seed": -1}, {"horizon": 0}, {"untransformed": "yes"}])
def test_bad_arguments_are_refused(logs, keywords):
    with pytest.raises(tvp.ConfigError, match=next(iter(keywords))):
        logs.forecast(**keywords)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        tvp.Structural("y ~ x", LEVEL, family=tvp.NegativeBinomial()),
        tvp.Structural("log(y) ~ lag(log(y))", LEVEL),
        tvp.TVPRegression("log(y) ~ x", volatility=tvp.StochasticVolatility(), family=tvp.StudentT()),
        tvp.AutoStructural("y ~ x"),
    ],
    ids=repr,
)
def test_other_models_give_each_fits_numbers(model):
    batch = fitted(model, path_draws=10)
    assert_as_each_fit(batch, data=FUTURE)
    assert_as_each_fit(batch, 3, FUTURE, untransformed=True)


def test_series_with_two_keys_and_a_model_without_draws_share_the_table():
    rng, days = np.random.default_rng(0), pd.date_range("2020-03-01", periods=30, tz="Europe/Berlin", name="day")
    keys = ("north", 2), ("north", 1), ("east", 1)
    rows = [pd.DataFrame({"y": rng.normal(size=30), "area": area, "shop": shop}, days) for area, shop in keys]
    batch = tvp.fit_many(tvp.RollingAR("y", window=20), pd.concat(rows), by=["area", "shop"], progress=False)
    each = {key: batch[key].forecast(2).summary() for key in keys}
    pd.testing.assert_frame_equal(batch.forecast(2), pd.concat(each, names=["area", "shop"]))
