"""NumPyro's distributions as priors."""

import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import yaml
from monte_carlo import standard_error
from numpyro.infer import Predictive
from scipy import integrate, stats
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.distribution_configs import NAMES, config_of, distribution_of
from tvp_models.numerics.random_numbers import make_key
from tvp_models.numerics.real_line import OnRealLine
from tvp_models.priors.law import mixing_variance
from tvp_models.priors.sites import Sites

pytestmark = pytest.mark.unoptimised

SLOW = pytest.mark.slow
SIGNS = {"type": "dist.TruncatedNormal", "loc": 0.3, "scale": 1, "low": [-5, 0]}


def from_yaml(text):
    return tvp.model_from_config(yaml.safe_load(text))


def test_yaml_mirrors_python_and_comes_back():
    written = from_yaml("""
        type: Structural
        formula: y ~ x
        components:
          - {type: SemilocalLinearTrend, prior: {type: HalfNormal, scale: 0.1}, initial: {type: dist.Normal, loc: 1},
             phi: {type: Beta, concentration1: 5, concentration0: 2}}
        regression_prior: {type: dist.StudentT, df: 4.1}
        volatility: {type: StochasticVolatility, sigma: Exponential, phi: 0.9}
    """)
    trend = tvp.SemilocalLinearTrend(dist.HalfNormal(0.1), tvp.Normal(1, 1), phi=dist.Beta(5, 2))
    volatility = tvp.StochasticVolatility(sigma=dist.Exponential(), phi=0.9)
    model = tvp.Structural("y ~ x", [trend], regression_prior=dist.StudentT(4.1), volatility=volatility)
    assert (written, hash(written)) == (model, hash(model))
    assert "prior=dist.HalfNormal(scale=0.1)" in repr(model)
    for own in (
        model,
        tvp.TVPRegression(
            "y ~ x", prior=dist.Gamma(2, 9), volatility=dist.Uniform(), mean_prior=distribution_of(SIGNS)
        ),
        tvp.TVPVAR(["a", "b"], prior={"a": dist.FoldedDistribution(dist.StudentT(3))}),
        tvp.MixedFrequency("y ~ 1", [tvp.SemilocalLinearTrend(phi=0.5)], "year", sigma_prior=dist.HalfCauchy()),
    ):
        assert tvp.model_from_config(json.loads(json.dumps(own.to_config()))) == own


@SLOW
def test_every_listed_distribution_comes_back_from_its_config(x64):
    for name in NAMES:
        kind = getattr(dist, name)
        if "Distribution" in name:
            law = kind(dist.Normal(0.2, 0.7)) if "Folded" in name else kind(dist.Normal(0.2, 0.7), **_limits(name))
        elif "Truncated" in name:
            law = kind(0.2, 0.7, low=0.1)
        else:
            law = kind(*[0.4, 1.7, 0.8][: len(kind.arg_constraints)])
        again = distribution_of(json.loads(json.dumps(config_of(law))))
        assert type(again) is type(law), name
        np.testing.assert_array_equal(*(np.hstack(jax.tree.leaves(own)) for own in (again, law)), name)


def _limits(name):
    return {"low": 0.1} if "Left" in name else {"high": 2.0} if "Right" in name else {"low": 0.1, "high": 2.0}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tvp.LocalLevel(dist.Normal(0, 1)), "prior cannot be dist.Normal.*mass below 0"),
        (lambda: tvp.LocalLevel(dist.Poisson(1.0)), "continuous"),
        (lambda: tvp.LocalLevel(initial=dist.Cauchy()), "initial cannot be this Cauchy.*Normal"),
        (lambda: tvp.StochasticVolatility(phi=dist.HalfNormal()), "mass above 1"),
        (lambda: from_yaml("{type: TVPRegression, formula: y ~ 1, prior: {type: HalfNormal, scale: -1}}"), "no valid"),
        (lambda: from_yaml("{type: TVPRegression, formula: y ~ 1, prior: {type: HalfNormal, sd: 1}}"), "no key 'sd'"),
        (lambda: from_yaml("{type: TVPRegression, formula: y ~ 1, prior: {type: Gamma, rate: a}}"), "a number"),
        (lambda: from_yaml("{type: TVPRegression, formula: y ~ 1, prior: dist.HalfNorml}"), "'dist.HalfNormal'"),
        (lambda: from_yaml("{type: TVPRegression, formula: y ~ 1, prior: dist.util}"), "cannot be of type"),
        (
            lambda: tvp.TVPRegression("y ~ x", prior=dist.HalfNormal(np.ones(3))).fit(daily_table(9), progress=False),
            "one number or 2",
        ),
    ],
)
def test_a_distribution_that_does_not_suit_is_refused(build, message):
    with pytest.raises(tvp.ConfigError, match=message):
        build()


@SLOW
def test_on_the_real_line_a_law_keeps_its_probabilities(x64):
    low, high = np.array([-np.inf, 1, -np.inf, 1]), np.array([np.inf, np.inf, 3, 3])
    site = OnRealLine(dist.TruncatedNormal(2.0, 1.5, low=low, high=high), (4,), origin=1.0, step=0.5)
    grid = np.linspace(-30, 30, 60_001)[:, None] + np.zeros(4)
    density, values = jax.jit(lambda grid: (jax.numpy.exp(site.log_prob(grid)), site.value_at(grid)))(grid)
    below = integrate.trapezoid(density * (values < 2.5), grid, axis=0)
    np.testing.assert_allclose(below, stats.truncnorm.cdf(2.5, (low - 2) / 1.5, (high - 2) / 1.5, 2, 1.5), atol=1e-3)


@SLOW
@pytest.mark.parametrize("make", [dist.Laplace, dist.Cauchy, lambda: dist.StudentT(3.0)])
def test_a_mixture_of_normals_is_the_law_that_it_stands_for(make, x64):
    grid = np.linspace(-30, 30, 6001)
    sites = Sites.at({"log_mixing": grid})
    variance = mixing_variance(sites, make(), 0 * grid)
    weights = np.exp(sites.declared["log_mixing"].law.log_prob(grid))
    for x in 0.3, 4.0:
        mixed = integrate.trapezoid(weights * stats.norm.pdf(x, 0, np.sqrt(variance)), grid)
        assert mixed == pytest.approx(np.exp(make().log_prob(x)), rel=1e-6)


@SLOW
def test_each_parameter_has_its_distribution_in_the_datas_units(x64):
    laws = {"mu": dist.Logistic(3, 0.3), "phi": dist.Uniform(-0.5, 1), "sigma": dist.Exponential(3)}
    model = tvp.TVPRegression(
        "y ~ 1", prior=dist.HalfNormal(7), mean_prior=dist.Gumbel(90, 4), volatility=tvp.StochasticVolatility(**laws)
    )
    wanted = {
        "sv_mu": stats.logistic(3, 0.3),
        "sv_phi": stats.uniform(-0.5, 1.5),
        "sv_sigma": stats.expon(scale=1 / 3),
        "theta_sr": stats.halfnorm(scale=7),
        "beta_mean": stats.gumbel_r(90, 4),
    }
    predictive = Predictive(
        model.program(100 + 20 * daily_table(4)), num_samples=4000, parallel=True, return_sites=list(wanted)
    )
    draws = jax.jit(lambda key: predictive(key, observed=False))(make_key(0))
    for name, law in wanted.items():
        assert stats.kstest(np.ravel(draws[name]), law.cdf).pvalue > 1e-4, name


@SLOW
def test_both_samplers_find_the_exact_posterior_in_the_datas_units(quick_fit, tmp_path):
    """Under a nearly flat prior on the intercept, the coefficient and the sd can be integrated on a grid."""
    data, law = daily_table(20)[["y", "x"]] * [300, 0.1], stats.lognorm(0.3, scale=1000)
    parts = [tvp.StaticIntercept(dist.Normal(0, 1e5))]
    model = tvp.Structural(
        "y ~ x", parts, regression_prior=dist.LogNormal(np.log(1000), 0.3), sigma_prior=dist.HalfNormal(100)
    )
    beta, sigma = np.meshgrid(np.linspace(100, 4000, 400), np.linspace(40, 500, 400))
    x, y = (data[name].to_numpy() - data[name].mean() for name in "xy")
    squares = ((y - beta[..., None] * x) ** 2).sum(-1)
    weights = law.pdf(beta) * stats.halfnorm.pdf(sigma, scale=100) * sigma**-19 * np.exp(-squares / (2 * sigma**2))
    for sampler in "gibbs", "nuts":
        fit = quick_fit(model, data, sampler=sampler, draws=2000, warmup=400)
        for name, grid in ("coefficient", beta), ("sigma_obs", sigma):
            draws = fit.posterior[name].to_numpy().reshape(2, -1)
            assert abs(draws.mean() - np.average(grid, weights=weights)) < 4.5 * standard_error(draws) < draws.std() / 2
    fit.save(tmp_path / "fit.nc")
    assert tvp.load(tmp_path / "fit.nc").model == model


def test_a_distribution_without_a_config_is_refused_before_a_batch_samples(tmp_path):
    law = dist.TransformedDistribution(dist.Normal(), dist.transforms.ExpTransform())
    with pytest.raises(tvp.StorageError, match="TransformedDistribution"):
        tvp.fit_many(tvp.TVPRegression("y ~ 1", prior=law), daily_table(9)[["y", "x"]], output=tmp_path / "batch")


def test_the_priors_of_constant_sds_take_a_distribution():
    law = dist.HalfNormal(1.0)
    parts = [tvp.DampedTrend(drift_prior=law), tvp.SmoothSeason(7, [1], size_prior=law), tvp.Swings(law)]
    model = tvp.Structural("y ~ 1", parts)
    assert callable(model.program(daily_table(20)))
    assert repr(model).count("dist.HalfNormal(scale=1") == 3
