import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy import stats

import tvp_models as tvp
from tvp_models.data.arrays import Arrays
from tvp_models.numerics.random_numbers import make_key, with_rng

pytestmark = pytest.mark.unoptimised

COUNT = 10_000
X = np.column_stack([np.ones(4), np.arange(4.0)])


def prior_draws(prior):
    predictive = Predictive(tvp.programs.tvp_regression, num_samples=COUNT, parallel=True)
    return jax.jit(lambda: predictive(make_key(0), X, prior=prior, mean_prior=tvp.Ridge()))()


def assert_same_law(first, second):
    assert stats.ks_2samp(np.round(first, 9), np.round(second, 9)).pvalue > 1e-4


def log_psi(draws):
    return 2 * np.log(draws["drift_sd"] / draws["theta_sr"][..., None])


@pytest.mark.slow
def test_the_dynamic_horseshoe_is_the_published_prior(x64):
    draws, rng = prior_draws(tvp.DynamicHorseshoe()), np.random.default_rng(0)
    cauchy = abs(rng.standard_cauchy((4, COUNT)))
    rho = 2 * rng.beta(10, 2, COUNT) - 1
    assert_same_law(draws["theta_sr"][:, 1], cauchy[0] * cauchy[1] / np.sqrt(X.size))
    assert_same_law(log_psi(draws)[:, 1, 1], 2 * np.log(cauchy[2] ** rho * cauchy[3]))


@pytest.mark.parametrize("pole", [0.2, 0.5])
@pytest.mark.slow
def test_the_dynamic_triple_gamma_is_the_published_prior(pole, x64):
    draws = prior_draws(tvp.DynamicTripleGamma(tvp.Ridge(), pole, 1.5, shrink_intercept=False))
    np.testing.assert_allclose(log_psi(draws)[:, 0], 0, atol=1e-9)
    assert stats.kstest(np.exp(log_psi(draws)[:, 1, -1]), stats.f(2 * pole, 3).cdf).pvalue > 1e-4
    assert stats.kstest((draws["rho"][:, 1] / 0.95) ** 2, stats.beta(0.5, 3).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "prior",
    [
        tvp.StaticHorseshoe(),
        tvp.DynamicHorseshoe(),
        tvp.DynamicTripleGamma(tvp.Ridge(), tail=3, rho=0.9),
        tvp.DynamicTripleGamma(tvp.Ridge(), 0.3, iid=True),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_forecasts_step_the_variances_as_the_prior_does(prior, x64):
    """A step past the last row must look like the step into it."""
    draws = prior_draws(prior)
    latest = {name: draws[name] for name in ("theta_sr", "rho", "last_lambda") if name in draws}
    component = tvp.TVPRegression("y ~ x", prior=prior).state_space_model().state_equation

    def advance(key, latest):
        latest, data = latest | {"log_variance": 0.0}, Arrays.of(None, X)
        return with_rng(key, lambda rng: component.advance(rng, latest, X[0], data)[0]["drift_sd"])

    keys = jax.random.split(make_key(1), COUNT)
    following = jax.jit(jax.vmap(advance))(keys, latest | {"drift_sd": draws["drift_sd"][..., -1]})
    path = log_psi(draws | {"drift_sd": jnp.dstack([draws["drift_sd"], following])})[:, 1]
    rho = draws["rho"][:, 1] if isinstance(prior, tvp.DynamicHorseshoe) else 1
    assert_same_law(path[:, -1] - rho * path[:, -2], path[:, -2] - rho * path[:, -3])
