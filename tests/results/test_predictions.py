import numpy as np
import pandas as pd
import pytest
from regression_cases import (
    AHEAD,
    DRIFT_SD,
    NOISE_SD,
    PRIOR_MEAN,
    PRIOR_SD,
    ROWS,
    assert_normal_moments,
    fixed,
    log_density_of_new_rows,
    ridge,
    signal_given,
    signal_law,
    with_posterior,
)
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp

import tvp_models as tvp

pytestmark = pytest.mark.unoptimised


def pooled(fit, name):
    return fit.posterior[name].stack(sample=["chain", "draw"]).transpose("sample", ...).to_numpy()


def test_fitted_values_residuals_and_predictive_draws_are_exact(quick_fit, data):
    data = data[:ROWS]
    data.iloc[[0, 10, 11, 12, -1], 0] = np.nan
    fit = quick_fit(fixed(), data, draws=2000)
    mean, covariance = signal_given(data, data.y)
    sd, fitted = np.sqrt(np.diag(covariance)), fit.fitted(0.8)
    np.testing.assert_allclose((fitted["mean"] - mean) / sd, 0, atol=4.5 / np.sqrt(4000))
    for bound, probability in ("lower", 0.1), ("upper", 0.9):
        np.testing.assert_allclose(stats.norm.cdf(fitted[bound], mean, sd), probability, atol=4.5 * 0.3 / np.sqrt(4000))
    np.testing.assert_allclose(fit.residuals(0.8)["lower"], data.y - fitted["upper"], atol=1e-12)
    assert_normal_moments(fit.posterior_predictive(), mean, np.hypot(sd, NOISE_SD))


def test_the_coefficients_before_the_first_row_have_their_exact_law(fixed_fit, data):
    mean, covariance = signal_law(data[:ROWS])
    cross = np.vstack([np.ones(ROWS), data.x[:ROWS]]) * (variance := PRIOR_SD**2 + DRIFT_SD**2)
    gain = np.linalg.solve(covariance + NOISE_SD**2 * np.eye(ROWS), cross.T).T
    initial = fixed_fit.initial_coefficients()
    assert_normal_moments(
        initial, PRIOR_MEAN + gain @ (data.y[:ROWS] - mean), np.sqrt(variance - np.diag(gain @ cross.T))
    )
    # The second difference of β, β₀ and β₁ is independent of y.
    bend = fixed_fit.posterior["beta_mean"] - 2 * initial + fixed_fit.posterior["beta"][..., 0]
    assert_normal_moments(bend, 0, np.sqrt(2) * DRIFT_SD)


def test_the_first_intercept_drifts_at_the_mean_regressors(ridge_fit, data):
    draws = ridge_fit.posterior
    bend = (draws["beta_mean"] - 2 * ridge_fit.initial_coefficients() + draws["beta"][..., 0]).to_numpy()
    bend[..., 0] += data.x[:ROWS].mean() * bend[..., 1]
    assert_normal_moments(bend / draws["theta_sr"].to_numpy(), 0, np.sqrt(2))


def test_the_sign_of_a_drift_is_a_fair_coin(ridge_fit, fixed_fit):
    signs = ridge_fit.signed_theta_sr() / ridge_fit.posterior["theta_sr"]
    assert set(np.unique(signs)) == {-1, 1} and signs.equals(np.sign(ridge_fit.signed_theta_sr()))
    assert abs(signs.mean()) < 4.5 / np.sqrt(signs.size)
    assert "theta_sr" in ridge_fit.plot_kinds and "theta_sr" not in fixed_fit.plot_kinds


def test_fitted_values_are_in_the_units_of_the_data(ridge_fit, data):
    paths = ridge_fit.coefficients()["mean"]
    expected = paths["Intercept"] + paths["x"] * data.x[:ROWS]
    pd.testing.assert_series_equal(ridge_fit.fitted()["mean"], expected, check_names=False)


def test_the_forecast_is_the_exact_joint_normal(fixed_fit, data):
    mean, covariance = signal_given(data, data.y[:ROWS])
    mean, covariance = mean[ROWS:], covariance[ROWS:, ROWS:] + NOISE_SD**2 * np.eye(AHEAD)
    draws = fixed_fit.forecast(data=data[ROWS:]).draws
    assert_normal_moments(draws, mean, np.sqrt(np.diag(covariance)))
    assert_normal_moments(draws.sum("time"), mean.sum(), np.sqrt(covariance.sum()))


@pytest.mark.slow
def test_forecasts_through_lags_are_calibrated(quick_fit):
    """With the truth drawn from the prior, its rank among the draws is uniform, whatever the horizon."""
    rng, ranks = np.random.default_rng(0), []
    for seed in range(100):
        beta = rng.normal(PRIOR_MEAN, PRIOR_SD, 2) + rng.normal(0, DRIFT_SD, (ROWS + 4, 2)).cumsum(0)
        y = [0.0]
        for intercept, slope in beta[1:]:
            y.append(intercept + slope * y[-1] + rng.normal(0, NOISE_SD))
        forecast = quick_fit(fixed("y ~ lag(y)"), pd.Series(y[:-3]), seed=seed).forecast(3)
        ranks.append((forecast.draws < np.array(y[-3:])).mean(["chain", "draw"]))
    ranks = np.array(ranks)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.001
    assert stats.binomtest(int((abs(ranks[:, -1] - 0.5) < 0.4).sum()), len(ranks), 0.8).pvalue > 0.001


def known_coefficients(fit, beta, noise_sd):
    posterior = fit.posterior.copy(deep=True)
    posterior["beta"][:], posterior["beta_mean"][:] = np.array(beta)[:, None], np.array(beta)
    posterior["theta_sr"][:], posterior["sigma2"][:] = 0, noise_sd**2
    return with_posterior(fit, posterior)


@pytest.mark.parametrize("missing", [0, 3])
@pytest.mark.parametrize("formula", ["y ~ lag(y)", "log(level) ~ lag(log(level))", "diff(total) ~ lag(diff(total))"])
def test_a_known_autoregression_has_its_textbook_forecast(quick_fit, data, formula, missing):
    data = data.assign(level=np.exp(data.y), total=data.y.cumsum())[: ROWS + 1 + ("diff" in formula)]
    last = data.y.iloc[-1 - missing]
    data.iloc[len(data) - missing :] = np.nan
    forecast = known_coefficients(quick_fit(ridge(formula), data, draws=2000), [1, 0.8], 0.5).forecast(AHEAD)
    decay = 0.8 ** (missing + np.arange(1, AHEAD + 1))
    mean, sd = 5 + (last - 5) * decay, 0.5 * np.sqrt((1 - decay**2) / (1 - 0.8**2))
    assert_normal_moments(forecast.draws, mean, sd)
    # The density is a mean of 4000 normal densities, none of which exceeds that of the noise at its mode.
    exact = stats.norm.pdf(mean, mean, sd)
    error = np.sqrt(exact * stats.norm.pdf(0, 0, 0.5) / 4000)
    np.testing.assert_array_less(abs(np.exp(forecast.log_density(mean)) - exact), 4.5 * error)


@pytest.mark.parametrize("formula", ["y ~ lag(y)", "log(level) ~ lag(log(level))"])
@pytest.mark.parametrize("slope", [1e9, -1e9])
def test_exploding_paths_are_reported_and_never_nan(quick_fit, data, formula, slope):
    fit = quick_fit(ridge(formula), data.assign(level=np.exp(data.y))[: ROWS + 1])
    with pytest.warns(tvp.TVPWarning, match="100.00% of the forecast paths explode"):
        forecast = known_coefficients(fit, [0, slope], 1).forecast(40)
    assert np.isinf(forecast.draws[..., -1]).all()
    assert "mean" not in forecast.summary()
    assert forecast.summary().notna().all(axis=None)


def test_a_lag_that_cannot_be_computed_is_named(quick_fit, data):
    fit = quick_fit(ridge("y ~ log(lag(y))"), np.exp(data)[: ROWS + 1])
    with pytest.raises(tvp.DataError, match=r"log\(lag\(y\)\) cannot be computed for 2010Q3"):
        known_coefficients(fit, [0, 0], 1).forecast(2)


def test_changing_the_future_changes_nothing_earlier(volatile_fit, data):
    future, changed = data[ROWS:], data[ROWS:].copy()
    changed.iloc[3:] += 0.5
    first, second = (volatile_fit.forecast(data=rows).draws for rows in (future, changed))
    np.testing.assert_array_equal(first[..., :3], second[..., :3])
    np.testing.assert_array_equal(first[..., :3], volatile_fit.forecast(3, future).draws)
    assert (first[..., 3:] != second[..., 3:]).all()
    first, second = (volatile_fit.lpds(rows) for rows in (future, changed))
    assert (first == second).tolist() == [True] * 3 + [False] * 3


def test_the_seed_decides_the_draws(ridge_fit, data):
    default, same, other = (ridge_fit.forecast(1, data, seed=seed).draws for seed in (None, ridge_fit.seed, 2))
    assert (default == same).all()
    assert (default != other).all()


@pytest.mark.parametrize("name", ["ridge_fit", "volatile_fit"])
def test_the_density_integrates_to_one_and_describes_the_draws(request, name, data):
    forecast = request.getfixturevalue(name).forecast(data=data[ROWS:])
    density = forecast.density(np.arange(-30, 30, 0.05))
    assert density.columns.equals(data.index[ROWS:])
    np.testing.assert_allclose(density.sum() * 0.05, 1, atol=1e-4)
    for step, date in enumerate(density):
        shares = np.interp(forecast.draws[..., step], density.index + 0.025, density[date].cumsum() * 0.05)
        assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.001
    default = forecast.density()
    assert (np.trapezoid(default, default.index, axis=0) > 0.97).all()


@pytest.mark.slow
def test_after_missing_rows_the_density_still_describes_the_draws(quick_fit, data):
    """The imputed lag and the drifting coefficients move together, which widens the forecast."""
    data = data[: ROWS + 1].assign(y=lambda rows: 30 + rows.y.cumsum()[:-3])
    fit = quick_fit(fixed("y ~ lag(y)"), data, draws=2000)
    forecast = fit.forecast(1)
    draws = forecast.draws.to_numpy().ravel()
    points = np.linspace(draws.min() - 5, draws.max() + 5, 2000)
    shares = np.interp(draws, points, cumulative_trapezoid(forecast.density(points).iloc[:, 0], points, initial=0))
    assert stats.kstest(shares, "uniform").pvalue > 0.001


def test_ways_to_give_y_to_the_density(ridge_fit, data):
    forecast, y = ridge_fit.forecast(data=data[ROWS:]), data.y[ROWS:]
    for spelt in data.y[::-1], y.to_timestamp(), y.reset_index(drop=True):
        pd.testing.assert_series_equal(forecast.log_density(spelt), forecast.log_density(y.tolist()))
    assert forecast.log_density(np.nan).isna().all()
    for bad, message in (y[:-1], "no entry for 2011Q2"), ([1, 2], "each of the 6 periods"), ("high", "numbers"):
        with pytest.raises(tvp.DataError, match=message):
            forecast.log_density(bad)


def test_numbered_values_of_y_are_not_shifted(quick_fit, data):
    data = data.reset_index(drop=True)
    forecast = quick_fit(ridge(), data[:ROWS]).forecast(2, data)
    with pytest.raises(tvp.DataError, match=f"no entry for {ROWS}"):
        forecast.log_density(data.y[ROWS + 1 : ROWS + 3])


def test_the_first_score_is_the_forecasts_density(ridge_fit, data):
    score = ridge_fit.lpds(data[ROWS:]).iloc[0]
    assert score == pytest.approx(ridge_fit.forecast(1, data).log_density(data.y).item(), rel=1e-10)


def test_scores_of_several_rows_are_the_exact_ones(fixed_fit, data):
    data.iloc[ROWS + 2, 0] = np.nan
    scores = fixed_fit.lpds(data[ROWS:])
    assert scores.isna().tolist() == data.y[ROWS:].isna().tolist()
    for rows in range(1, AHEAD + 1):
        seen = data[: ROWS + rows]
        # Only the mean coefficients are sampled. Each resampling can add the error of their weights once more.
        weights = [log_density_of_new_rows(seen, mean=mean, sd=0) for mean in pooled(fixed_fit, "beta_mean")[:30]]
        error = np.std(weights) * np.sqrt(rows / 4000)
        assert scores[:rows].sum() == pytest.approx(log_density_of_new_rows(seen), abs=4.5 * error)


def mean_of_each_draws_own_density(fit, data, variances):
    draws = zip(variances, pooled(fit, "beta_mean"), pooled(fit, "theta_sr"), strict=True)
    densities = [log_density_of_new_rows(data, noise, mean=mean, sd=0, drift_sd=drift) for noise, mean, drift in draws]
    return logsumexp(densities) - np.log(len(densities))


def test_the_score_filters_under_each_draws_own_parameters(quick_fit, data):
    fit = quick_fit(ridge(standardize=False), data[:ROWS])
    expected = mean_of_each_draws_own_density(fit, data[: ROWS + 1], pooled(fit, "sigma2"))
    assert fit.lpds(data[ROWS:]).iloc[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_volatility_goes_on_from_its_last_value(volatile_fit, data):
    posterior = volatile_fit.posterior.copy(deep=True)
    posterior["sv_sigma"][:], posterior["sv_phi"][:], posterior["sv_mu"][:] = 0, 0.5, -1
    posterior["log_variance"][:] = np.linspace(-3, 1, ROWS)
    fit = with_posterior(volatile_fit, posterior)
    variances = np.tile(np.exp(np.append(np.linspace(-3, 1, ROWS), 0)), (200, 1))
    expected = mean_of_each_draws_own_density(fit, data[: ROWS + 1], variances)
    assert fit.lpds(data[ROWS:]).iloc[0] == pytest.approx(expected, abs=1e-8)
    assert fit.forecast(1, data).log_density(data.y).item() == pytest.approx(expected, abs=1e-8)


def test_scores_warn_once_the_draws_no_longer_suit_the_rows(ridge_fit, data):
    data.iloc[ROWS + 1, 0] = 1000
    with pytest.warns(tvp.TVPWarning, match="From 2010Q3 on.*Refit"):
        assert np.isfinite(ridge_fit.lpds(data[ROWS:])).all()
