"""Forecasts turned back from the formula's left side to its column."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from regression_cases import AHEAD, NOISE_SD, ROWS, fixed, signal_given, table
from scipy import stats

import tvp_models as tvp
from tvp_models.data.expression import Expression
from tvp_models.observation.mixtures import NormalMixture
from tvp_models.results.densities import Transformed

DATA = table()
Z, LATER = DATA["y"], DATA[ROWS:]

pytestmark = pytest.mark.filterwarnings("ignore:A few extreme paths")


def forecast_of(left, y, fit, functions=None, **when):
    """The draws of "y ~ x" serve any left side that has the same values."""
    model = replace(fixed(), formula=f"{left} ~ x", functions=functions)
    rows = pd.DataFrame({"y": y, "x": DATA["x"].reindex(y.index, fill_value=0)}).loc[: fit.data.index[-1]]
    return type(fit)(model, rows, fit.posterior, fit.sample_stats, fit.settings).forecast(data=LATER, **when)


def cumulated(steps):
    return pd.concat([pd.Series(0.0, steps.index[:1] - 1), steps.cumsum()])


def transformed(left, mean, sd):
    chain = Expression(left, {}).chain(pd.DataFrame({"y": [1.0]}), np.zeros(1, int))[1]
    return Transformed(NormalMixture(np.full((1, 1), mean), np.full((1, 1), sd**2)), chain)


@pytest.mark.parametrize(
    "left",
    [
        "log(y)",
        "log10(y)",
        "log2(2 * y)",
        "log1p(y / 3)",
        "exp(y)",
        "sqrt(y + 1)",
        "I(3 - y)",
        "I(2 / y)",
        "I(-log(y))",
        "I((y**0.25 - 1) * 4)",
    ],
)
def test_the_density_and_the_cdf_are_those_of_the_paths(left):
    law = transformed(left, 2.0, 0.2)
    probabilities = np.linspace(0.01, 0.99, 2001)
    y = law.transform.inverse(stats.norm.ppf(probabilities, 2, 0.2))
    np.testing.assert_allclose(
        Expression(left, {}).evaluate(pd.DataFrame({"y": y})), stats.norm.ppf(probabilities, 2, 0.2)
    )
    y = np.sort(y)
    np.testing.assert_allclose(law.cdf(y), probabilities)
    assert np.trapezoid(np.exp(law.logpdf(y)), y) == pytest.approx(0.98, abs=1e-4)


def test_a_root_stops_at_zero_and_a_log_never_gets_there():
    root, log, y = transformed("sqrt(y)", 1.0, 1.0), transformed("log(y)", 1.0, 1.0), np.array([-1, 0, np.nan])
    assert root.transform.inverse(np.array([-2.0, 2.0])).tolist() == [0, 4]
    np.testing.assert_allclose(root.logpdf(y), [-np.inf, stats.norm.logcdf(-1), np.nan])
    np.testing.assert_allclose(root.cdf(y), [0, stats.norm.cdf(-1), np.nan])
    np.testing.assert_array_equal([log.logpdf(y), log.cdf(y)], [[-np.inf, -np.inf, np.nan], [0, 0, np.nan]])


def test_a_forecast_of_logs_becomes_lognormal(fixed_fit):
    logs = forecast_of("log(y)", np.exp(Z), fixed_fit)
    plain = pickle.loads(pickle.dumps(logs)).untransformed()
    mean, covariance = signal_given(DATA, Z[:ROWS])
    law = stats.lognorm(np.sqrt(np.diag(covariance)[ROWS:] + NOISE_SD**2), scale=np.exp(mean[ROWS:]))
    np.testing.assert_allclose(plain.draws, np.exp(logs.draws))
    np.testing.assert_allclose(plain.log_density(np.exp(Z)), law.logpdf(np.exp(Z[ROWS:])), atol=0.05)
    np.testing.assert_allclose((plain.summary()["mean"] - law.mean()) / law.std(), 0, atol=4.5 / np.sqrt(4000))
    assert repr(plain).startswith("Forecast of y,") and plain.untransformed() is plain
    np.testing.assert_allclose(plain.plot().axes[0].lines[0].get_ydata(), np.exp(Z[:ROWS]))
    with pytest.raises(tvp.ConfigError, match=r"add up to log\(y\)"):
        plain.components()
    with pytest.raises(tvp.ConfigError, match=r"untransformed\(\) before total"):
        logs.total().untransformed()


def test_growth_rates_are_cumulated_with_their_correlation(fixed_fit):
    y = np.exp(cumulated(Z) / 100)
    growth = forecast_of("I(100 * diff(log(y)))", y, fixed_fit)
    plain, last = growth.untransformed(), y.iloc[ROWS]
    np.testing.assert_allclose(growth.log_density(1), fixed_fit.forecast(data=LATER).log_density(1))
    np.testing.assert_allclose(plain.draws, last * np.exp(growth.draws.cumsum("time") / 100))
    mean, covariance = signal_given(DATA, Z[:ROWS])
    variance = np.diag((covariance[ROWS:, ROWS:] + NOISE_SD**2 * np.eye(AHEAD)).cumsum(0).cumsum(1))
    law = stats.lognorm(np.sqrt(variance) / 100, scale=last * np.exp(mean[ROWS:].cumsum() / 100))
    for at in law.ppf(0.1), law.median():
        assert (abs(plain.log_density(at) - law.logpdf(at)) < 4.5 * plain.log_density_error(at) + 1e-9).all()


def test_what_cannot_be_undone_is_refused_by_name(fixed_fit):
    with pytest.raises(tvp.ConfigError, match=r"'abs\(y\)' cannot be undone"):
        forecast_of("abs(y)", Z, fixed_fit).untransformed()
    with pytest.raises(tvp.ConfigError, match="your function same"):
        forecast_of("same(y)", Z, fixed_fit, {"same": lambda y: y}).untransformed()
    with pytest.raises(tvp.DataError, match="needs 'y' for 2010Q2"):
        forecast_of("diff(y)", cumulated(Z), fixed_fit, dates=LATER.index[[0, 2]]).untransformed()
    with pytest.raises(tvp.DataError, match="needs 'y' for 2009Q4"):
        forecast_of("diff(y)", cumulated(Z).mask(lambda y: y.index == "2009Q4"), fixed_fit).untransformed()
