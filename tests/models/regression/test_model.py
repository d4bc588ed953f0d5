import jax
import numpy as np
import pytest
from scipy import stats

import tvp_models as tvp

MODEL = tvp.TVPRegression("y ~ x1 + x2")


@pytest.mark.slow
def test_the_papers_simulation_gives_its_verdicts():
    data, truth = MODEL.simulate(theta=[0.2, 0, 0], beta_mean=[1.5, -0.3, 0], seed=1)
    fit = MODEL.fit(data, seed=1, progress=False)
    assert list(fit.verdicts()["verdict"]) == ["varying", "constant", "near zero"]
    band, path = fit.coefficients().loc["Intercept"], truth["beta"].sel(term="Intercept").to_numpy()
    assert ((band["lower"] < path) & (path < band["upper"])).mean() > 0.85


@pytest.mark.slow
def test_simulate_follows_the_equations():
    model = tvp.TVPRegression("y ~ lag(y) + x", volatility=tvp.StochasticVolatility())
    data, truth = model.simulate(
        300, beta_mean=[1, 0.5, 2], theta=[0.04, 0, 0], sv_mu=-1, sv_phi=0.8, sv_sigma=0.5, seed=1
    )
    beta, h = truth["beta"].to_numpy(), truth["log_variance"].to_numpy()
    errors = data["y"][1:] - beta[0] - 0.5 * data["y"].shift()[1:] - 2 * data["x"][1:]
    for standard in errors / np.exp(h / 2), np.diff(beta[0]) / 0.2, (h[1:] + 1 - 0.8 * (h[:-1] + 1)) / 0.5:
        assert stats.kstest(standard, "norm").pvalue > 1e-4


def test_simulate_takes_the_users_regressors_and_dates():
    regressors = tvp.datasets.us_macro()[["unemp"]].iloc[:20]
    data, _ = tvp.TVPRegression("log(y) ~ unemp").simulate(
        regressors, beta_mean=[1, 0.1], theta=0, sigma2=1e-20, seed=1
    )
    np.testing.assert_allclose(np.log(data["y"]), 1 + 0.1 * regressors["unemp"], atol=1e-5)
    assert data.index.equals(regressors.index)


@pytest.mark.parametrize(
    ("prior", "mean_prior", "learned"),
    [
        (tvp.NormalGamma(), None, {"a_xi", "kappa2_B", "xi2", "a_tau", "lambda2_B", "tau2"}),
        (tvp.NormalGamma(0.1, 20), tvp.Ridge(), {"xi2"}),
        (tvp.TripleGamma(), tvp.Lasso(20), {"a_xi", "c_xi", "kappa2_B", "xi2", "tau2"}),
        (tvp.Ridge(), tvp.TripleGamma(tie=True), {"a_tau", "lambda2_B", "tau2"}),
        (tvp.StaticHorseshoe(), None, {"drift_sd", "a_tau", "lambda2_B", "tau2"}),
    ],
)
def test_only_learned_hyperparameters_are_reported(prior, mean_prior, learned):
    sweep = tvp.TVPRegression("y ~ x", prior=prior, mean_prior=mean_prior, volatility=tvp.ConstantVariance()).sweep()
    state = jax.eval_shape(sweep.init, jax.random.key(0), np.arange(5.0), np.ones((5, 2)))
    assert set(state.draw) - {"beta", "beta_mean", "theta_sr", "sigma2", "C0"} == learned


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tvp.NormalGamma(pole=0), "pole must be a number above 0"),
        (lambda: tvp.NormalGamma(global_prior=1), "global_prior must be two positive numbers"),
        (lambda: tvp.TripleGamma(tail=0.3, tie=True), "the tail follows the pole"),
        (lambda: tvp.Ridge(None), "global_shrinkage"),
        (lambda: tvp.StochasticVolatility(phi=1), "phi must be a number above -1 and below 1"),
        (lambda: tvp.DynamicTripleGamma(iid=True, rho=0.5), "iid"),
        (lambda: tvp.DynamicTripleGamma(scale=tvp.DynamicHorseshoe()), "scale cannot be"),
        (lambda: tvp.TVPRegression("y ~ x", prior=tvp.Horseshoe), r"Call it: Horseshoe\(\)"),
        (lambda: tvp.TVPRegression("y ~ x", mean_prior=tvp.DynamicHorseshoe()), "mean_prior cannot be"),
        (lambda: tvp.TVPRegression("y ~ x", volatility=True), "StochasticVolatility"),
        (lambda: tvp.SVInMean("y ~ 1", shrinkage="dsh"), "shrinkage cannot be 'dsh'"),
        (lambda: tvp.RandomWalk("y ~ x"), "no regressors"),
        (lambda: MODEL.simulate(theta=[1, 2]), "Intercept, x1, x2"),
        (lambda: MODEL.simulate(theta=-1), "negative"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(tvp.ConfigError, match=message):
        build()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (tvp.DynamicTripleGamma(pole=(0.5, 0.5, 0.5)), "pole has 3 entries"),
        (tvp.DynamicTripleGamma(shrink_intercept=False), "are all ones"),
    ],
)
def test_a_prior_that_does_not_fit_the_terms_is_refused(prior, message):
    with pytest.raises(tvp.ConfigError, match=message):
        tvp.TVPRegression("flow ~ ones", prior=prior).fit(tvp.datasets.nile().assign(ones=1))
