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
        error = total._log_density_error(np.array([at])).item()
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
    assert (total._history >= 0.9 * min(expected.values())).all()
    total.plot().canvas.draw()


def test_a_part_of_a_period_is_named():
    with pytest.warns(tvp.TVPWarning, match="only a part of the total for 2021, 2023,"):
        total = ones(pd.period_range("2019-02", "2023-03", freq="M"), 20).total("year")
    assert sizes(total) == {"2021": 5, "2022": 12, "2023": 3}
    assert total._history.to_dict() == {pd.Period("2020"): 12}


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
