"""Densities and random variates against SciPy and against series, at extreme parameters too."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from tvp_models.numerics import gamma_chain
from tvp_models.numerics.distributions import LogGamma, LogInverseGamma, LogitBeta
from tvp_models.numerics.normal_quantile import normal_quantile
from tvp_models.numerics.random_numbers import make_key, with_rng
from tvp_models.numerics.variates import log_gamma, polya_gamma

pytestmark = pytest.mark.usefixtures("x64")
DRAWS, UNLIKELY = 100_000, 1e-5


def drawn(sampler):
    compiled = jax.jit(lambda key, *arguments: with_rng(key, lambda rng: sampler(rng, *arguments)))
    return lambda *arguments: np.asarray(compiled(make_key(0), *arguments))


draw_polya_gamma, draw_log_gamma = drawn(polya_gamma), drawn(log_gamma)


def polya_gamma_cdf(x, tilt):
    """The density's alternating series, integrated term by term into inverse Gaussian distribution functions."""
    c, odd = abs(tilt) / 2, 2 * np.arange(40)[:, None] + 1.0
    root = np.sqrt(4 * x)
    log_weight = np.logaddexp(c, -c)
    near = np.exp(log_weight - odd * c + special.log_ndtr(c * root - odd / root))
    far = np.exp(log_weight + odd * c + special.log_ndtr(-c * root - odd / root))
    return ((-1) ** (odd // 2) * (near + far)).sum(0)


@pytest.mark.parametrize("tilt", [0.0, 1e-8, -1.0, 3.1, 3.2, 12.0, 500.0])
def test_polya_gamma(tilt):
    draws = draw_polya_gamma(np.full(DRAWS, tilt))
    mean = np.tanh(tilt / 2) / (2 * tilt) if tilt else 0.25
    assert abs(draws.mean() - mean) < 4.5 * stats.sem(draws)
    assert stats.kstest(draws, lambda x: polya_gamma_cdf(x, tilt)).pvalue > UNLIKELY


@pytest.mark.slow
def test_polya_gamma_under_vmap_gives_each_member_its_draws_of():
    def one(key, tilt):
        return with_rng(key, lambda rng: polya_gamma(rng, tilt))

    keys, tilts = jax.random.split(make_key(0), 3), jnp.linspace(0, 9, 30).reshape(3, 10)
    np.testing.assert_allclose(jax.jit(jax.vmap(one))(keys, tilts)[1], jax.jit(one)(keys[1], tilts[1]), rtol=1e-12)


def test_rejection_samplers_end_on_nan():
    parameters = np.r_[np.nan, np.inf, np.ones(DRAWS - 2)]
    for draws in draw_polya_gamma(parameters), draw_log_gamma(parameters):
        assert np.isnan(draws[:2]).all()
        assert np.isfinite(draws[2:]).all()


@pytest.mark.parametrize("shape", [0.001, 0.3, 1.0, 7.5, 1e5])
def test_log_gamma(shape):
    assert stats.kstest(draw_log_gamma(np.full(DRAWS, shape)), stats.loggamma(shape).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize(
    ("law", "arguments", "peer"),
    [
        (LogGamma, (0.1, 2.0), lambda x: stats.gamma(0.1, scale=np.exp(2)).logpdf(x)),
        (LogInverseGamma, (2.5, -1.0), lambda x: stats.invgamma(2.5, scale=np.exp(-1)).logpdf(x)),
        (LogitBeta, (0.2, 0.4, np.log(0.4 / 0.2)), lambda x: stats.f(0.4, 0.8).logpdf(x)),
    ],
)
def test_log_scale_densities(law, arguments, peer):
    points = np.array([-200.0, -30, -1, 0, 3, 40])
    np.testing.assert_allclose(law(*arguments).log_prob(points), peer(np.exp(points)) + points, rtol=1e-10)


def test_half_z_is_the_log_of_a_half_cauchy():
    draws = np.exp(LogitBeta(0.5, 0.5).sample(make_key(0), (20_000,)) / 2)
    assert stats.kstest(draws, stats.halfcauchy.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("a", [0.01, 0.5, 1.0, 8.0, 60.0])
def test_bessel_series(a):
    z = np.geomspace(1e-3, 1e7, 400)
    wanted = np.log(special.ive(a - 1, 2 * np.sqrt(z))) + 2 * np.sqrt(z) - (a - 1) / 2 * np.log(z)
    np.testing.assert_allclose(gamma_chain.log_bessel_series(jnp.asarray(a), np.log(z)), wanted, atol=2e-8, rtol=1e-12)


def link_law(previous, a, rho):
    return stats.ncx2(2 * a, 2 * rho * previous / (1 - rho), scale=(1 - rho) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("a", "rho", "previous"), [(0.1, 0.9, 0.05), (0.5, 0.3, 2.0), (4.0, 0.95, 30.0)])
def test_gamma_chain_steps_and_density_are_noncentral_chi_squared(a, rho, previous):
    draws = np.exp(drawn(gamma_chain.next_link)(np.log(previous), np.full(DRAWS, a), rho))
    assert stats.kstest(draws, link_law(previous, a, rho).cdf).pvalue > UNLIKELY
    path = np.array([previous, draws[0]])
    wanted = stats.gamma(a).logpdf(previous) + link_law(previous, a, rho).logpdf(path[1]) + np.log(path).sum()
    law = gamma_chain.LogGammaChain(jnp.array([a]), jnp.array([rho]), 2)
    np.testing.assert_allclose(law.log_prob(np.log(path)[:, None]), wanted, atol=1e-7)


@pytest.mark.parametrize("a", [0.5, 1.7])
def test_gamma_chain_from_shocks_has_the_same_law(a):
    rng = np.random.default_rng(0)
    rest = None if a == 0.5 else rng.gamma(a - 0.5, size=(3, DRAWS))
    path = np.exp(gamma_chain.chain_from_shocks(jnp.full(DRAWS, 0.7), rng.normal(size=(3, DRAWS)), rest))
    assert stats.kstest(path[0], stats.gamma(a).cdf).pvalue > UNLIKELY
    assert stats.kstest(link_law(path[1], a, 0.7).cdf(path[2]), "uniform").pvalue > UNLIKELY


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.3, 5.0, 900.0])
def test_counts_between_links(level):
    a, rho, counts = 0.3, 0.8, np.arange(10_000)
    draws = drawn(gamma_chain.draw_counts)(np.full((DRAWS + 1, 1), np.log(level)), np.array([a]), np.array([rho]))
    weights = stats.poisson.logpmf(counts, rho * level / (1 - rho)) + stats.gamma.logpdf(
        level, a + counts, scale=1 - rho
    )
    cdf = np.cumsum(special.softmax(weights))
    assert abs(np.cumsum(np.bincount(draws[:, 0].astype(int), minlength=10_000)) / DRAWS - cdf).max() < 2.5 / DRAWS**0.5


def test_noise_is_never_handed_out_twice():
    def take(rng):
        mapped = rng.map(lambda own, _: jnp.r_[own.uniform(2), own.normal(2)], jnp.arange(3))
        return jnp.r_[rng.uniform(5), rng.normal(5), mapped.ravel(), rng.uniform(2, 2).ravel()]

    assert len(np.unique(with_rng(make_key(0), take))) == 26


def test_bulk_normals_are_normal():
    assert stats.kstest(drawn(lambda rng: rng.normal(DRAWS))(), "norm").pvalue > UNLIKELY


def test_the_normal_quantile_is_scipys_in_the_far_tails_too(x64):
    p = np.r_[np.linspace(0, 1, 1000)[1:-1], np.logspace(-300, -1, 300), 1 - np.logspace(-15, -1, 50)]
    np.testing.assert_allclose(jax.jit(normal_quantile)(p), special.ndtri(p), rtol=1e-14)
