"""The rolling benchmark against statsmodels, and its comparison with a combination."""

import numpy as np
import pandas as pd
import pytest
from model_cases import PANEL
from scipy import integrate, stats
from statsmodels.api import OLS, add_constant

import tvp_models as tvp

INFLATION = tvp.datasets.us_macro()[["infl"]][:50]
MODEL = tvp.RollingAR("infl", window=30)


def least_squares(y):
    return OLS(y[2:], add_constant(np.column_stack([y[1:-1], y[:-2]]))).fit()


def test_each_forecast_is_that_of_least_squares_on_the_window_before():
    fit, y = MODEL.fit(INFLATION), INFLATION["infl"].to_numpy()
    assert fit.forecasts["mean"].first_valid_index() == INFLATION.index[32]
    for row in 32, 49:
        wanted = least_squares(y[row - 32 : row]).get_prediction([1, y[row - 1], y[row - 2]])
        law = stats.t(27, wanted.predicted_mean[0], wanted.se_obs[0])
        np.testing.assert_allclose(fit.forecasts.iloc[row][["mean", "variance"]].astype(float), law.stats())
        below = integrate.quad(lambda x, law=law: law.cdf(x) ** 2, -np.inf, y[row])[0]
        above = integrate.quad(lambda x, law=law: law.sf(x) ** 2, y[row], np.inf)[0]
        scores = [(y[row] - law.mean()) ** 2, below + above, law.logpdf(y[row])]
        np.testing.assert_allclose(fit.scores().loc[INFLATION.index[row]], scores)
    moved = MODEL.fit(1e9 + 100 * INFLATION).forecasts
    np.testing.assert_allclose(moved["variance"], 1e4 * fit.forecasts["variance"], rtol=1e-6)


def test_later_periods_iterate_and_their_paths_are_joint():
    y = INFLATION["infl"].to_numpy()
    forecast, fitted = MODEL.fit(INFLATION).forecast(2), least_squares(y[-32:])
    first = np.array([1, y[-1], y[-2]])
    second, phi = np.array([1, first @ fitted.params, y[-1]]), fitted.params[1]
    slopes, shocks = np.vstack([first, second + phi * first]), np.array([[1, 0], [phi, 1]])
    covariance = (fitted.scale * shocks @ shocks.T + slopes @ fitted.cov_params() @ slopes.T) * 27 / 25
    wanted = [np.vstack([first, second]) @ fitted.params, np.diag(covariance) ** 0.5]
    np.testing.assert_allclose(forecast.summary()[["mean", "sd"]].T, wanted)
    np.testing.assert_allclose(np.cov(forecast.draws[0].T), covariance, atol=4.5 * covariance.max() / np.sqrt(1700))
    waiting = MODEL.fit(INFLATION.reindex(INFLATION.index.append(forecast.summary().index)))
    np.testing.assert_allclose(waiting.forecasts["variance"][-2:], np.diag(covariance))
    assert waiting.forecast().summary().equals(forecast.summary())
    assert waiting.forecast(dates=["1972Q1"]).summary().equals(forecast.summary()[1:])


def test_an_update_and_a_backtest_give_the_fits_own_forecasts():
    fit = MODEL.fit(INFLATION)
    pd.testing.assert_frame_equal(MODEL.fit(INFLATION[:32]).update(INFLATION[32:]).forecasts, fit.forecasts)
    scores = tvp.backtest(MODEL, INFLATION, start="1971Q1", horizons=(1, 2), progress=False).scores
    np.testing.assert_allclose(scores.query("horizon == 1")["log_score"], fit.scores("1971Q1")["log_score"])


def test_the_cumulative_difference_of_squared_errors(fitted):
    fits = {"STSC": fitted("STSC"), "AR": fitted("RollingAR")}
    start, end = fits["STSC"].scores().index[[-9, -2]]
    comparison = tvp.compare(fits, start=start, end=end)
    squares = pd.DataFrame({name: fit.scores(start, end)["squared_error"] for name, fit in fits.items()}).dropna()
    np.testing.assert_allclose(comparison.cssed("AR")["STSC"], (squares["AR"] - squares["STSC"]).cumsum())
    assert comparison.summary("AR").loc["STSC", "mse_ratio"] == pytest.approx(
        squares["STSC"].sum() / squares["AR"].sum()
    )
    np.testing.assert_allclose(comparison.plot("AR").axes[0].lines[0].get_ydata(), comparison.cssed("AR")["STSC"])
    assert not fits["STSC"].forecasts["look_ahead"][tvp.compare(fits).errors.index].any()
    assert tvp.compare(fits, cutpoint=end).errors.index.equals(fits["STSC"].scores().index[-1:])
    with pytest.raises(tvp.ConfigError, match="Did you mean 'AR'"):
        comparison.cssed("ar2")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tvp.RollingAR("y", 4, window=7), "window must be a whole number of at least 8"),
        (lambda: MODEL.fit(INFLATION[:31]), "need 32 rows, but 'infl' is observed in 31"),
        (lambda: MODEL.fit(PANEL), "no column 'infl'"),
        (lambda: MODEL.fit(INFLATION.assign(infl=np.arange(50.0))), "follows its lags exactly"),
        (lambda: MODEL.fit(INFLATION).scores("1960Q1"), "in the first window"),
        (lambda: MODEL.fit(INFLATION).forecast(dates=["1960Q1"]), "not after the fitted ones"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(tvp.TVPError, match=message):
        call()
