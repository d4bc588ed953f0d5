"""The models inside other people's NumPyro code."""

import functools

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax, random
from model_cases import MACRO
from monte_carlo import assert_same_posterior, nuts_samples
from numpyro import handlers, optim
from numpyro.infer import MCMC, SVI, Predictive, Trace_ELBO, autoguide
from scipy import stats

import tvp_models as tvp
from tvp_models.errors import warn
from tvp_models.runtime import devices

pytestmark = pytest.mark.unoptimised

PRIOR = tvp.Ridge(2)
MODEL = tvp.TVPRegression("y ~ x", prior=PRIOR, volatility=tvp.ConstantVariance(), standardize=False)
_rng = np.random.default_rng(0)
X = np.column_stack([np.ones(15), _rng.normal(size=15)])
Y = X @ [1.0, -1.0] + _rng.normal(size=15)
DATA = pd.DataFrame({"y": Y, "x": X[:, 1]})
NAMES = ("theta_sr", "beta_mean", "sigma2", "beta")
regression = functools.partial(tvp.programs.tvp_regression, prior=PRIOR)


@pytest.fixture(scope="module")
def posterior(quick_fit):
    return quick_fit(MODEL, DATA, draws=3000, warmup=300).posterior


def sampled(kernel, *arguments, **settings):
    mcmc = MCMC(kernel, num_warmup=500, num_samples=2000, progress_bar=False, **settings)
    mcmc.run(random.key(0), *arguments)
    return mcmc.get_samples(group_by_chain=True)


@pytest.mark.slow
def test_plain_nuts_on_the_non_centred_program_agrees(posterior, x64):
    assert_same_posterior(posterior, nuts_samples(regression, X, Y, target=0.9), NAMES)


@pytest.mark.slow
def test_svi_finds_the_slope(posterior, x64):
    guide = autoguide.AutoNormal(regression)
    result = SVI(regression, guide, optim.Adam(0.02), Trace_ELBO()).run(random.key(0), 2000, X, Y, progress_bar=False)
    slope = guide.sample_posterior(random.key(1), result.params, X, Y, sample_shape=(200,))["beta"][:, 1].mean()
    exact = posterior["beta"].sel(term="x").mean("time")
    assert abs(slope - exact.mean()) < exact.std()


@pytest.mark.slow
def test_prior_draws_follow_the_papers_hierarchy(x64):
    """Against a direct simulation of the published form, with signed scales and gamma variates."""
    prior, count = tvp.TripleGamma(0.3, 0.4), 10_000
    keywords = {"prior": prior, "mean_prior": tvp.NormalGamma(0.4, global_prior=(2, 0.1))}
    draws = Predictive(tvp.programs.tvp_regression, num_samples=count, parallel=True)(
        random.key(0), X[:3, :1], **keywords
    )
    rng = np.random.default_rng(0)
    kappa2 = rng.gamma(0.4, 2 * rng.f(0.6, 0.8, count) / 0.4)
    scale = rng.normal(0, np.sqrt(rng.gamma(0.3, 2 / (0.3 * kappa2))))
    mean = rng.normal(0, np.sqrt(rng.gamma(0.4, 2 / (0.4 * rng.gamma(2, 10, count)))))
    sigma2 = 1 / rng.gamma(2.5, 1 / rng.gamma(5, 0.3, count))
    first = mean + scale * rng.normal(size=(2, count)).sum(0)
    wanted = {
        "theta_sr": abs(scale),
        "beta_mean": mean,
        "sigma2": sigma2,
        "beta": first,
        "y": rng.normal(first, sigma2**0.5),
    }
    for name, direct in wanted.items():
        assert stats.ks_2samp(draws[name].reshape(count, -1)[:, 0], direct).pvalue > 1e-4, name


@pytest.mark.slow
def test_the_in_mean_program_has_the_papers_density(x64):
    x, y = X[:, :1], Y
    seeded = handlers.seed(functools.partial(tvp.programs.sv_in_mean, shrinkage="none", delta_sd=0.3), 1)
    sites = handlers.trace(seeded).get_trace(x, y)
    h, mu, phi, sigma, delta, beta = (
        sites[name]["value"] for name in ("log_variance", "sv_mu", "sv_phi", "sv_sigma", "sv_delta", "beta")
    )
    shocks = np.r_[(h[0] - mu) * np.sqrt(1 - phi**2), h[1:] - mu - phi * (h[:-1] - mu) - delta * y[:-1]] / sigma
    np.testing.assert_allclose(shocks, sites["volatility.shocks"]["value"], atol=1e-9)
    wanted = stats.norm.logpdf(y, beta[0] + beta[1] * np.exp(h), np.sqrt(np.exp(h) + 1e-12 * y.var(ddof=1))).sum()
    np.testing.assert_allclose(sites["y"]["fn"].log_prob(y), wanted, rtol=1e-10)


@pytest.mark.slow
def test_the_kernel_agrees_in_the_datas_units(quick_fit, x64):
    model, data = tvp.TVPRegression("y ~ x", prior=PRIOR), 100 + 50 * DATA
    draws = sampled(model.kernel(data), num_chains=2, chain_method="vectorized")
    assert_same_posterior(quick_fit(model, data, draws=3000, warmup=300).posterior, draws, NAMES)


@pytest.mark.slow
def test_the_kernel_runs_in_single_precision_too_and_arviz_takes_the_run(posterior, monkeypatch):
    monkeypatch.setattr(devices, "_warn_of_single_precision", lambda: warn("single precision"))
    mcmc = MCMC(MODEL.kernel(DATA), num_warmup=500, num_samples=2000, progress_bar=False)
    with jax.enable_x64(False), pytest.warns(tvp.TVPWarning, match="single precision"):
        mcmc.run(random.key(0))
    assert_same_posterior(posterior, mcmc.get_samples(group_by_chain=True), NAMES)
    fit = MODEL.from_samples(DATA, mcmc)
    np.testing.assert_array_equal(arviz.from_numpyro(mcmc)["posterior"]["beta"], fit.posterior["beta"])
    assert fit.posterior["beta"].dims == ("chain", "draw", "term", "time")


def test_a_program_in_single_precision_warns_once():
    devices._warn_of_single_precision.cache_clear()
    with jax.enable_x64(False), pytest.warns(tvp.TVPWarning, match=r"enable_x64\(\)") as caught:
        for _ in range(2):
            jax.eval_shape(lambda: handlers.seed(regression, 0)(X, Y))
    assert len(caught) == 1
    devices._warn_of_single_precision.cache_clear()


@pytest.mark.slow
def test_the_sweep_is_a_block_of_a_larger_sampler(quick_fit, x64):
    """A sampler that imputes y itself, and so hands the sweep a new y each time, must match the filter's skipping."""
    sweep, missing = MODEL.sweep(), np.arange(len(Y)) % 4 == 1

    def step(state, key):
        y_key, sweep_key = random.split(key)
        imputed = (X * state.draw["beta"].T).sum(1) + jnp.sqrt(state.draw["sigma2"]) * random.normal(y_key, Y.shape)
        state = sweep.step(sweep_key, state, jnp.where(missing, imputed, Y), X)
        return state, state.draw

    draws = lax.scan(step, sweep.init(random.key(0), Y, X), random.split(random.key(1), 10_000))[1]
    skipping = quick_fit(MODEL, DATA.assign(y=np.where(missing, np.nan, Y)), draws=3000, warmup=300)
    assert_same_posterior(skipping.posterior, jax.tree.map(lambda leaf: leaf[None, 500:], draws), NAMES)


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(tvp.DataError, match=r"\(rows, terms\)"):
        MODEL.sweep().init(random.key(0), Y[1:], X)


@pytest.mark.slow
def test_the_plain_programs_draw_every_series(x64):
    y, months = MACRO.to_numpy()[:9], pd.period_range("2000-01", periods=9, freq="M")
    totals = np.where(np.arange(9) % 3 == 2, y[:, 0], np.nan)
    for program, site, shape in [
        (lambda: tvp.programs.tvp_var(y, prior=tvp.Ridge(), observed=False), "equation_3/y", (8,)),
        (lambda: tvp.programs.multivariate_structural([tvp.SharedLevel()], y, observed=False), "series_3/y", (9,)),
        (
            lambda: tvp.programs.mixed_frequency([tvp.LocalLevel()], totals, months, "quarter", observed=False),
            "fine",
            (9,),
        ),
    ]:
        traced = jax.eval_shape(lambda p=program, s=site: handlers.trace(handlers.seed(p, 0)).get_trace()[s]["value"])
        assert traced.shape == shape
