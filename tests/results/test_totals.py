"""Forecasts added up over time, and taken apart into components."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from regression_cases import AHEAD, NOISE_SD, ROWS, assert_normal_moments, signal_given, table
from scipy import stats

import tvp_models as tvp
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.results.densities import smoothed

DATA = table()


def ones(index, horizon):
    """A forecast of the last rows, in which every value is nearly one."""
    values = 1 + 1e-6 * np.random.default_rng(0).normal(size=(1, 200, horizon))
    draws = xr.DataArray(values, {"time": index[-horizon:].rename("time")}, ("chain", "draw", "time"))
    density = NormalMixture(np.ones((200, horizon)), np.full((200, horizon), 1e-12))
    return tvp.Forecast(draws, density, pd.Series(1.0, index[:-horizon], name="y"), 0, True)


def sizes(total):
    return {str(date): round(size) for date, size in total.summary()["median"].items()}


def test_a_total_has_the_law_of_the_sum(fixed_fit):
    total = fixed_fit.forecast(data=DATA[ROWS:]).total()
    mean, covariance = signal_given(DATA, DATA["y"][:ROWS])
    law = stats.norm(mean[ROWS:].sum(), np.sqrt(covariance[ROWS:, ROWS:].sum() + AHEAD * NOISE_SD**2))
    assert_normal_moments(total.draws, law.mean(), law.std())
    for at in law.ppf([0.1, 0.5]):
        error = total.log_density_error(np.array([at])).item()
        assert total.log_density(at).item() == pytest.approx(law.logpdf(at), abs=4.5 * error)
    assert total.summary().index.equals(DATA.index[-1:])
    assert total.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(DATA["y"][ROWS - AHEAD : ROWS].sum())


def test_a_regressions_components_are_its_terms_and_add_up_in_a_total(fixed_fit):
    forecast = fixed_fit.forecast(data=DATA[ROWS:])
    parts, last = forecast.components()["mean"], fixed_fit.posterior["beta"].isel(time=-1).mean(["chain", "draw"])
    np.testing.assert_allclose(parts["Intercept"], last[0], atol=0.01)
    np.testing.assert_allclose(parts["x"] / DATA["x"][ROWS:], last[1], atol=0.01)
    np.testing.assert_allclose(forecast.total().components()["mean"], parts.groupby("component").sum())


@pytest.mark.parametrize(
    ("index", "horizon", "by", "expected"),
    [
        (pd.date_range("2023-10-05", "2024-02-29"), 60, "month", {"2024-01": 31, "2024-02": 29}),
        (pd.date_range("2023-10-05", "2024-02-29", tz="Asia/Tokyo"), 60, "MS", {"2024-01": 31, "2024-02": 29}),
        (pd.bdate_range("2023-10-05", "2024-03-29"), 21, "M", {"2024-03": 21}),
        (pd.date_range("2024-03-27", "2024-03-31 23:00", freq="h", tz="Europe/Rome"), 23, "day", {"2024-03-31": 23}),
        (pd.period_range("2019-02", "2023-06", freq="M"), 12, "Y-JUN", {"2023": 12}),
        (pd.date_range("2019-02", "2024-01", freq="ME"), 6, "QE", {"2023Q3": 3, "2023Q4": 3}),
        (pd.RangeIndex(20), 6, 3, {"16": 3, "19": 3}),
        (pd.RangeIndex(3), 2, None, {"2": 2}),
    ],
)
def test_totals_follow_the_calendar(index, horizon, by, expected):
    total = ones(index, horizon).total(by)
    assert sizes(total) == expected
    assert (total.history >= 0.9 * min(expected.values())).all()
    total.plot().canvas.draw()


def test_a_period_that_has_begun_is_whole_and_one_that_is_not_finished_is_left_out():
    with pytest.warns(tvp.TVPWarning, match="total for 2023 is left out. The forecast covers only a part"):
        total = ones(pd.period_range("2019-02", "2023-03", freq="M"), 20).total("year")
    assert sizes(total) == {"2021": 12, "2022": 12}
    assert total.history.to_dict() == {pd.Period("2020"): 12}
    with pytest.raises(tvp.DataError, match="No total is complete"):
        ones(pd.period_range("2019-02", "2023-03", freq="M"), 2).total("year")


@pytest.mark.parametrize("left", ["passengers", "log(passengers)"])
@pytest.mark.parametrize(("end", "ahead"), [("1960-09", 15), ("1960-11", 1)])
def test_the_total_of_a_begun_year_adds_what_was_observed_to_each_path(left, end, ahead):
    air = tvp.datasets.air_passengers().loc["1958-01":end]
    forecast = tvp.RandomWalk(f"{left} ~ 1").fit(air, seed=1, progress=False).forecast(ahead).untransformed()
    total, so_far = forecast.total("year"), air.loc["1960-01":, "passengers"].sum()
    rest = forecast.draws.isel(time=forecast.draws.indexes["time"].year == 1960).sum("time")
    np.testing.assert_allclose(total.draws[..., 0], so_far + rest)
    if ahead == 1:
        assert total.log_density(so_far + 400).item() == pytest.approx(forecast.log_density(400).item())
        assert total.summary()["upper"].item() == pytest.approx(so_far + forecast.summary()["upper"].item())
    elif left == "passengers":
        assert total.components().loc["(observed)", "mean"].tolist() == [so_far, 0]


def test_several_series_have_their_observed_parts_unless_a_value_is_missing():
    months = pd.period_range("2019-01", "2022-12", freq="M")
    whole, gapped = ones(months, 15), ones(months, 15)
    assert sizes(tvp.JointForecast({"a": whole, "b": gapped}, None, 0).total("year")["b"]) == {"2021": 12, "2022": 12}
    gapped.history["2021-03"] = np.nan
    with pytest.warns(tvp.TVPWarning, match="An observed value is missing in 2021"):
        total = tvp.JointForecast({"a": whole, "b": gapped}, None, 0).total("year")
    assert sizes(total["a"]) == sizes(total["b"]) == {"2022": 12}


@pytest.mark.parametrize(
    ("index", "by", "message"),
    [
        (DATA.index, "month", "finer than the rows"),
        (DATA.index, "annum", "by must be one of"),
        (DATA.index, "", "by must be one of"),
        (DATA.index, 2.5, "by must be one of"),
        (DATA.index, 0, "by must be"),
        (pd.RangeIndex(20), "year", "rows are numbered"),
    ],
)
def test_a_bad_period_is_refused(index, by, message):
    with pytest.raises(tvp.ConfigError, match=message):
        ones(index, 4).total(by)


@pytest.mark.parametrize("rate", [0.05, 3, 3000])
def test_a_total_of_counts_has_probabilities(rate):
    law = smoothed(np.random.default_rng(0).poisson(rate, (4000, 1)).astype(float), True, 0.1)
    counts = np.arange(max(round(rate - 6 * rate**0.5), -2), rate + 6 * rate**0.5 + 5)
    probabilities = np.exp(law.logpdf(counts))
    assert probabilities.sum() == pytest.approx(1) and law.logpdf(np.array([0.5])) == -np.inf
    np.testing.assert_allclose(probabilities.cumsum(), stats.poisson.cdf(counts, rate), atol=2 / np.sqrt(4000))
