import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_same_posterior

import tvp_models as tvp
from tvp_models.priors.sites import Sites

INFLATION = tvp.datasets.us_macro()[["infl"]]


@pytest.fixture(scope="module")
def fit(fitted):
    return fitted("TVP-SVM")


def with_draws(fit, **values):
    posterior = fit.posterior.assign({name: 0 * fit.posterior[name] + value for name, value in values.items()})
    return type(fit)(fit.model, fit.data, posterior, fit.sample_stats, fit.settings)


@pytest.mark.slow
def test_forecasts_feed_the_simulated_y_into_the_variance(fit):
    """With all else switched off, y = γ e^h + e^(h/2) ε and h = μ + δ (last y − mean y)."""
    gamma, mu, delta = 0.8, -1.0, 0.3
    beta = fit.posterior["term"].copy(data=[0, 0, gamma])
    known = with_draws(fit, beta=beta, beta_mean=beta, theta_sr=0, sv_mu=mu, sv_phi=0, sv_sigma=0, sv_delta=delta)
    y = known.forecast(3).draws.to_numpy().reshape(-1, 3)
    previous = np.column_stack([np.full(len(y), fit.data["infl"].iloc[-1]), y[:, :-1]])
    h = mu + delta * (previous - fit.data["infl"].iloc[1:].mean())
    errors = (y - gamma * np.exp(h)) / np.exp(h / 2)
    assert abs(errors.mean(0)).max() < 4 / np.sqrt(len(y))
    assert abs(errors.std(0) - 1).max() < 4 / np.sqrt(2 * len(y))


@pytest.mark.slow
def test_an_exploding_forecast_is_reported_and_never_nan(fit):
    explosive = with_draws(fit, beta=fit.posterior["term"].copy(data=[0, 0, 1.0]), sv_delta=0.6, sv_mu=1.0)
    with pytest.warns(tvp.TVPWarning, match="forecast paths explode"):
        forecast = explosive.forecast(12)
    assert np.isinf(forecast.draws).any()
    assert not np.isnan(forecast.draws).any()
    assert not forecast.summary().isna().any(axis=None)
    assert forecast.summary()["exploded"].is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*forecast paths explode")
def test_without_a_mean_the_summary_leads_with_the_median(fit):
    assert fit.forecast(1).summary().columns[0] == "mean"
    summary = fit.forecast(2).summary()
    assert summary.columns[0] == "median"
    assert "no mean" in summary.attrs["note"]


@pytest.mark.slow
def test_the_start_lies_before_the_first_row_only_under_static_shrinkage(fit, fitted):
    assert fit.initial_coefficients().equals(fit.posterior["beta_mean"])
    with pytest.raises(tvp.ConfigError, match="start in the first row"):
        fitted("random walk").initial_coefficients()


@pytest.mark.slow
def test_the_volatility_plot_shows_gamma_too(fit):
    assert [axes.get_title("left")[:8] for axes in fit.plot("volatility").axes] == ["Standard", "γ: the e"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "learned", "start_variance"),
    [
        (tvp.NormalGamma(), {"a_xi", "kappa2_B", "xi2", "tau2"}, None),
        (tvp.TripleGamma(global_shrinkage=5), {"a_xi", "c_xi", "xi2", "tau2"}, None),
        (tvp.Ridge(4), set(), 0.5),
        (tvp.Fixed({"Intercept": 0.1, "exp(h)": 0}), set(), 10),
    ],
)
def test_any_prior_goes_on_the_drift_and_a_shrinkage_prior_covers_the_start(prior, learned, start_variance, x64):
    model = tvp.SVInMean("infl ~ 1", shrinkage=prior)
    bound, sites = model.bind(INFLATION[:20]), Sites.at_start()
    variance = jax.jit(lambda data: bound.ssm.define(sites, data).model.states.initial_variance)(bound.arrays)
    assert {name for name in sites.reports if not name.startswith("sv_")} == {"log_variance", "theta_sr", *learned}
    assert start_variance is None or np.allclose(variance[1:], start_variance)  # the level is not shrunk
    assert tvp.model_from_config(model.to_config()) == model


def test_the_horseshoe_by_its_class_is_the_papers():
    assert (
        tvp.SVInMean("y ~ 1", shrinkage=tvp.Horseshoe()).state_space_model()
        == tvp.SVInMean("y ~ 1").state_space_model()
    )


def test_simulate_follows_the_equations():
    data, truth = tvp.SVInMean("y ~ 1").simulate(200, sv_delta=0.05, sv_sigma=0, theta=0, seed=1)
    y, h = data["y"].to_numpy(), truth["log_variance"].to_numpy()
    np.testing.assert_allclose(h[1:], -1 + 0.9 * (h[:-1] + 1) + 0.05 * y[:-1])
    assert np.std((y - 0.5 - 0.5 * np.exp(h)) / np.exp(h / 2)) == pytest.approx(1, abs=4 / np.sqrt(400))


@pytest.mark.slow
@pytest.mark.parametrize("shrinkage", ["hs", "dhs"])  # the default, and the hardest
def test_uc_svm_converges_by_default(shrinkage):
    assert tvp.SVInMean("infl ~ 1", shrinkage=shrinkage).fit(INFLATION, seed=1, progress=False).converged


@pytest.mark.slow
@pytest.mark.parametrize("shrinkage", ["none", "hs"])
def test_gibbs_and_nuts_agree_on_uc_svm(shrinkage, quick_fit):
    model = tvp.SVInMean("infl ~ 1", shrinkage=shrinkage)
    gibbs = quick_fit(model, INFLATION, draws=2000, warmup=500, thin=3).posterior
    nuts = quick_fit(model, INFLATION, draws=1000, warmup=500, sampler="nuts").posterior
    assert_same_posterior(gibbs, nuts, gibbs)


@pytest.mark.slow
@pytest.mark.parametrize("shrinkage", ["none", "hs", "shs", "dhs"])
def test_zeros_and_a_constant_stretch_in_tiny_units(shrinkage, quick_fit):
    y = np.random.default_rng(0).normal(size=len(INFLATION))
    y[::15], y[80:110] = 0, 0.5
    fit = quick_fit(tvp.SVInMean("y ~ 1", shrinkage=shrinkage), pd.DataFrame({"y": 1e-9 * y}), draws=300, warmup=500)
    assert all(np.isfinite(variable).all() for variable in fit.posterior.values())
    sd = np.exp(fit.posterior["log_variance"].median(["chain", "draw"]).to_numpy() / 2) / 1e-9
    assert np.median(sd[85:105]) < 0.1
    assert 0.2 < np.median(sd[130:]) < 2
    np.testing.assert_allclose(fit.fitted()["median"][85:105] / 1e-9, 0.5, atol=0.05)
