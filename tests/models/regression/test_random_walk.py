import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvp_models as tvp

Y = tvp.datasets.us_macro()["infl"].iloc[:30]


def fitted(y, formula="infl ~ 1"):
    return tvp.RandomWalk(formula).fit(y.to_frame(), seed=1)


def predictive(y, ahead):
    return stats.t(len(y) - 1, y.iloc[-1], np.sqrt(ahead * (y.diff() ** 2).mean()))


def test_the_forecast_is_students_t():
    forecast, law = fitted(Y).forecast(4), predictive(Y, np.arange(1, 5))
    np.testing.assert_allclose(forecast.log_density(3.0), law.logpdf(3.0))
    np.testing.assert_allclose(forecast.summary(0.9)[["mean", "lower", "upper"]].T, [law.mean(), *law.interval(0.9)])
    assert stats.kstest(forecast.draws[..., 3].to_numpy().ravel(), predictive(Y, 4).cdf).pvalue > 1e-4


def test_scores_are_those_of_refitting_after_every_row():
    wanted = [predictive(Y.iloc[:row], 1).logpdf(Y.iloc[row]) for row in range(20, 30)]
    np.testing.assert_allclose(fitted(Y.iloc[:20]).lpds(Y.iloc[20:].to_frame()), wanted)


def test_a_missing_last_value_adds_a_step():
    forecast = fitted(Y.mask(Y.index == Y.index[-1])).forecast(1)
    np.testing.assert_allclose(forecast.log_density(3.0), predictive(Y.iloc[:-1], 2).logpdf(3.0))
    assert stats.kstest(forecast.draws.to_numpy().ravel(), predictive(Y.iloc[:-1], 2).cdf).pvalue > 1e-4


def test_the_target_may_be_transformed():
    forecast = fitted(np.exp(Y), "log(infl) ~ 1").forecast(2)
    np.testing.assert_allclose(forecast.log_density(3.0), predictive(Y, np.arange(1, 3)).logpdf(3.0))


def test_a_series_that_never_steps_is_refused():
    with pytest.raises(tvp.DataError, match="never changes"):
        fitted(pd.Series([1, 1, 1, np.nan, 2, 2, 2], name="infl"))
