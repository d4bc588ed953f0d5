"""Targets that are known only some rows later, and forecasts of several rows."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from model_cases import COMBINING, FILTERING
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import signal, stats
from signal_oracle import panel

import tvp_models as tvp

DATA = panel(1, ragged=True)
MODELS = {
    "TVC": tvp.TVC("y", **FILTERING),
    "STSC": tvp.STSC("y", **FILTERING, **COMBINING),
    "DSC": tvp.DSC("y", **COMBINING),
    "RollingAR": tvp.RollingAR("y", window=12),
}

pytestmark = pytest.mark.unoptimised


def case(name, horizon):
    model = dataclasses.replace(MODELS[name], horizon=horizon)
    if name == "DSC":
        return model, MODELS["TVC"].fit(DATA).forecasts.rename(columns={"observed": "y"})
    return model, DATA


def forecasts(fit):
    return fit.forecasts.drop(columns="observed")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_forecast_uses_the_targets_up_to_its_horizon_and_no_later_one(name, horizon):
    model, data = case(name, horizon)
    before, noise = forecasts(model.fit(data)), np.random.default_rng(0).normal(size=len(data))
    is_used = False
    for row in 2, 5, 7, 14, 22, 40:  # the first of the changed targets
        changed = data.assign(y=data["y"] + noise * (np.arange(len(data)) >= row))
        after, first = forecasts(model.fit(changed)), row + horizon
        assert_frame_equal(after[:first], before[:first], check_exact=True)
        is_used |= not after.iloc[first].equals(before.iloc[first])
    assert is_used
    assert not before["look_ahead"].any()


def test_with_the_start_of_hdflex_the_flags_reach_to_the_horizon():
    model = dataclasses.replace(MODELS["STSC"], standardize=False, horizon=3)
    assert list(np.flatnonzero(model.fit(panel(2)).forecasts["look_ahead"])) == list(range(4, 8 + 2))


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_fit_goes_on_as_one_fit_of_all_rows(name, tmp_path):
    model, data = case(name, 3)
    whole = model.fit(data)
    tvp.model_from_config(model.to_config()).fit(data[:40]).save(tmp_path / "fit.nc")
    fit = tvp.load(tmp_path / "fit.nc")
    assert_frame_equal(fit.update(data[40:41]).update(data[41:]).forecasts, whole.forecasts, check_exact=True)
    if name != "TVC":
        assert_allclose(fit.lpds(data[40:]), whole.scores()["log_score"][-20:])
        ahead = fit.forecast(data=data[40:45]).summary()
        assert_allclose(np.c_[ahead["mean"], ahead["sd"] ** 2][:3], whole.forecasts[["mean", "variance"]][40:43])
        waiting = fit.update(data[40:45].assign(y=np.nan)).forecasts[40:]
        assert_allclose(np.c_[ahead["mean"], ahead["sd"] ** 2], waiting[["mean", "variance"]])


@pytest.mark.parametrize("name", ["STSC", "RollingAR"])
def test_a_backtest_keeps_the_horizon(name):
    model, data = case(name, 3)
    scores = tvp.backtest(model, data, start="2014Q1", regressors="realised", progress=False).scores
    assert_allclose(scores["log_score"], model.fit(data).scores("2014Q1")["log_score"])


def test_the_rolling_benchmark_iterates_from_the_last_known_window():
    late = dataclasses.replace(MODELS["RollingAR"], horizon=3).fit(DATA).forecasts.iloc[-1]
    iterated = MODELS["RollingAR"].fit(DATA[:-3]).forecast(3).summary().iloc[-1]
    assert_allclose([late["mean"], late["variance"]], [iterated["mean"], iterated["sd"] ** 2])


def test_the_paths_of_the_rolling_benchmark_share_the_shocks_that_were_not_yet_known():
    y = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=2003))
    forecast = tvp.RollingAR("y", lags=1, window=2000, horizon=3).fit(pd.DataFrame({"y": y})).forecast(4)
    phi = np.polyfit(y[-2001:-1], y[-2000:], 1)[0]
    shocks = np.array([[2, 1, 0, -1, -1, -1], [-1, 2, 1, 0, -1, -1], [-1, -1, 2, 1, 0, -1], [-1, -1, 3, 2, 1, 0]])
    weights = np.where(shocks < 0, 0, phi**shocks)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    assert_allclose(np.corrcoef(forecast.draws[0].T), weights @ weights.T, atol=4.5 / np.sqrt(4000))
    assert_allclose(forecast.draws[0].std("draw"), forecast.summary()["sd"], rtol=4.5 / np.sqrt(8000))


@pytest.mark.parametrize("rho", [-0.5, 0.8])
def test_the_total_of_a_pool_has_the_variance_of_a_sum_of_its_errors(rho):
    y = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], np.random.default_rng(0).normal(size=1004))
    y[-4:] = np.nan
    table = pd.DataFrame({"observed": y, "a_mean": 0.5, "a_variance": 1.0}) + np.array([0.5, 0, 0])
    total = tvp.DSC(gamma_grid=1).fit(table).forecast().total().summary().iloc[0]
    assert total["mean"] == pytest.approx(2)
    assert total["sd"] == pytest.approx(np.sqrt((rho ** abs(np.arange(4)[:, None] - np.arange(4))).sum()), rel=0.08)


def with_errors(errors, rng):
    data = panel(rng, rows=len(errors), forecasts=1)
    return data.assign(y=data["x0"] + errors, f0=data["x0"])


def assert_near_95_percent(hits):
    """Within the error of the count, of 93%: the variances are estimates, and the intervals take them as known."""
    assert stats.binom(len(hits), 0.93).ppf(0.001) <= np.sum(hits) < len(hits)


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "periods"), [(0, 4), (0.8, 12)])
def test_the_intervals_of_totals_and_of_later_rows_hold(rho, periods):
    rng = np.random.default_rng(0)
    data = with_errors(signal.lfilter([1], [1, -rho], rng.normal(size=100 + 200 * periods)), rng)
    fit, totals, last = MODELS["STSC"].fit(data[:100]), [], []
    for at in range(100, len(data), periods):
        rows = data[at : at + periods]
        forecast = fit.forecast(data=rows)
        totals.append(rows["y"].sum() in pd.Interval(*forecast.total().summary().iloc[0][["lower", "upper"]]))
        last.append(rows["y"].iloc[-1] in pd.Interval(*forecast.summary().iloc[-1][["lower", "upper"]]))
        fit = fit.update(rows)
    assert_near_95_percent(totals)
    assert_near_95_percent(last)


@pytest.mark.slow
def test_overlapping_sums_of_noise_cannot_be_forecast_and_the_intervals_say_so():
    rng = np.random.default_rng(0)
    data = with_errors(np.convolve(rng.normal(size=2003), np.ones(4), "valid"), rng)
    model = dataclasses.replace(MODELS["STSC"], lambda_grid=[0.6, 1])
    early, honest = (dataclasses.replace(model, horizon=horizon).fit(data) for horizon in (1, 4))
    least = ((data["y"] - data["x0"]) ** 2).mean()
    assert early.summary()["mse"].item() < least < honest.summary()["mse"].item()
    table = honest.forecasts[100::4]
    assert_near_95_percent(abs(table["observed"] - table["mean"]) < 1.96 * np.sqrt(table["variance"]))
