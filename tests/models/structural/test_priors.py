"""The program's priors against the laws that bsts documents, and the spike and slab against exact enumeration.

Many of these guard against the faults of bsts that docs/from_bsts.md lists.
"""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import standard_error
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs, Predictive
from scipy import special, stats
from structural_cases import NEW_YEAR, daily_table

import tvp_models as tvp
from tvp_models.numerics.random_numbers import make_key
from tvp_models.priors.sites import Sites

pytestmark = pytest.mark.unoptimised

TABLE = daily_table(30)
S, COUNT = TABLE["y"].std(), 4000


def prior_draws(model, table=TABLE):
    model = dataclasses.replace(model, prior_scale="level")
    with jax.enable_x64(True):
        predictive = Predictive(model.program(table), num_samples=COUNT, parallel=True)
        return jax.tree.map(np.asarray, jax.jit(lambda key: predictive(key, observed=False))(make_key(1)))


def assert_law(draws, cdf):
    assert stats.kstest(draws, cdf).pvalue > 1e-4


def sd_law(guess, sample_size, upper):
    precision = stats.gamma(sample_size / 2, scale=2 / (sample_size * guess**2))
    return lambda sd: precision.sf(sd**-2.0) / precision.sf(upper**-2.0)


@pytest.fixture(scope="module")
def draws():
    components = [
        tvp.SemilocalLinearTrend(slope_prior=tvp.SdPrior(2, 3, 2.5), positive=True),
        tvp.Autoregressive(3, tvp.SdPrior(1, 4)),
        tvp.HierarchicalHoliday(NEW_YEAR),
    ]
    return prior_draws(tvp.Structural("y ~ x + z", components))


@pytest.mark.slow
def test_scales_have_their_default_and_their_given_priors(draws):
    """Every upper limit holds."""
    assert_law(draws["sigma_obs"], sd_law(S * 0.5**0.5, 0.01, 1.2 * S))
    for sd, law in zip(draws["sigma_state"].T, [(0.01 * S, 0.01, S), (2, 3, 2.5), (1, 4, np.inf)], strict=True):
        assert_law(sd, sd_law(*law))
    assert_law(draws["slope_phi"], stats.truncnorm(0, 1).cdf)


@pytest.mark.slow
def test_ar_coefficients_are_uniform_over_the_stationary_region(draws):
    box = np.random.default_rng(0).uniform(-1, 1, (60_000, 3)) * [3, 3, 1]
    companions = np.concatenate([box[:, None], np.tile(np.eye(3)[:2], (len(box), 1, 1))], axis=1)
    uniform = box[abs(np.linalg.eigvals(companions)).max(1) < 1]
    for got, wanted in zip(draws["ar_phi"].T, uniform.T, strict=True):
        assert_law(got, wanted)


@pytest.mark.slow
def test_pooled_holidays_share_a_mean_and_have_an_inverse_wishart_spread(draws):
    """All in the units of y."""
    spread = stats.invwishart(3, 3 * S**2 / 10 * np.eye(2)).rvs(COUNT, random_state=0)
    rng = np.random.default_rng(0)
    separate = np.einsum("nij,nhj->nhi", np.linalg.cholesky(spread), rng.normal(size=(COUNT, 3, 2)))
    wanted, got = (separate + S * rng.normal(size=(COUNT, 1, 2))).reshape(COUNT, 6), draws["pooled_holidays_effect"]
    for weights in [1, 0, 0, 0, 0, 0], [0, 1, 0, -1, 0, 0], [1, 1, -1, -1, 0, 0], [1, 0, 1, 0, 1, 0]:
        assert_law(got @ weights, wanted @ weights)


@pytest.mark.slow
def test_the_slab_takes_its_part_of_the_precision(draws):
    gram = TABLE[["x", "z"]].T @ TABLE[["x", "z"]] / len(TABLE)
    precision = 0.01 * (gram + np.diag(np.diag(gram))).to_numpy() / 2
    scaled, size = draws["coefficient"] / draws["sigma_obs"][:, None], draws["included"].sum(1)
    assert draws["included"].mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(2 * COUNT))
    assert not draws["coefficient"][draws["included"] == 0].any()
    for count in 1, 2:
        assert_law(((scaled @ precision) * scaled).sum(1)[size == count], stats.chi2(count).cdf)


@pytest.mark.slow
def test_pooled_drifts_follow_the_documented_hierarchy():
    found = prior_draws(tvp.Structural("y ~ 0", [tvp.DynamicRegression("x + w", tvp.HierarchicalSdPrior())]))
    assert_law(found["dynamic_shape"], stats.expon(scale=10).cdf)
    assert_law(found["dynamic_guess"], stats.expon(scale=0.01).cdf)
    ranks = sd_law(S * found["dynamic_guess"], 2 * found["dynamic_shape"], S)(
        found["sigma_state"][:, 1] * TABLE["w"].std()
    )
    assert_law(ranks, "uniform")


@pytest.mark.slow
def test_the_priors_of_counts_are_on_the_link_scale():
    """Also the slab of a Poisson regression."""
    table = TABLE.assign(y=(1e4 * np.exp(TABLE["y"])).round())
    table.iloc[0, 0] = np.nan
    found = prior_draws(tvp.Structural("y ~ x", [tvp.LocalLevel()], family=tvp.Poisson("n")), table)
    rates = np.log(table["y"] / table["n"])
    assert_law(found["sigma_state"][:, 0], sd_law(0.01 * rates.std(), 0.01, rates.std()))
    assert np.median(found["contribution"][:, 0, 0]) == pytest.approx(rates.iloc[1], abs=0.15)
    rate = table["y"].sum() / table["n"][1:].sum()
    assert_law(found["coefficient"][:, 0], stats.norm(0, (0.01 * rate * (table["x"] ** 2).mean()) ** -0.5).cdf)


def exact_inclusion(y, x, chances, sigma, walk):
    """Over all subsets, from the dense covariance of y."""
    rows, gram = np.arange(len(y)), x.T @ x / len(y)
    base = y.var(ddof=1) + walk**2 * np.minimum.outer(rows, rows) + sigma**2 * np.eye(len(y))
    precision, subsets = (
        0.01 * (gram + np.diag(np.diag(gram))) / 2,
        np.array(list(itertools.product([False, True], repeat=3))),
    )
    scores = [
        stats.multivariate_normal.logpdf(
            y - y[0], cov=base + sigma**2 * x[:, s] @ np.linalg.inv(precision[s][:, s]) @ x[:, s].T
        )
        + stats.bernoulli.logpmf(s.astype(int), chances).sum()
        for s in subsets
    ]
    return special.softmax(scores) @ subsets


@pytest.mark.slow
def test_inclusion_probabilities_are_exact(quick_fit):
    table = TABLE.assign(twin=TABLE["x"] + 0.2 * TABLE["z"])
    slab = tvp.SpikeSlab(inclusion={"w": 0.95}, max_flips=4)
    model = tvp.Structural(
        "y ~ x + twin + w", [tvp.LocalLevel(tvp.Fixed(0.1))], regression_prior=slab, sigma_prior=tvp.Fixed(0.5)
    )
    fit = quick_fit(dataclasses.replace(model, prior_scale="level"), table, draws=4000)
    wanted = exact_inclusion(
        table["y"].to_numpy(), table[["x", "twin", "w"]].to_numpy(), [1 / 3, 1 / 3, 0.95], 0.5, 0.1
    )
    assert ((wanted > 0.05) & (wanted < 0.95)).all()
    error = standard_error(fit.posterior["included"].to_numpy())
    assert (abs(fit.coefficients()["inclusion"][["x", "twin", "w"]] - wanted) < 4 * error).all()
    sizes = fit.model_size()
    assert sizes @ sizes.index == pytest.approx(fit.statistics()["size_mean"]) == fit.coefficients()["inclusion"].sum()


@pytest.mark.parametrize("independent", [False, True])
def test_the_shortcut_for_few_included_terms_gives_the_same_prior(independent, x64):
    model = tvp.Structural(
        "y ~ x + z + w + n", [tvp.LocalLevel()], regression_prior=tvp.SpikeSlab(independent=independent)
    )
    bound = model.bind(TABLE)
    posterior, data = bound.ssm, bound.arrays

    def covariance(room):
        values = posterior.declare(Sites.at_start(), data).values()
        sites = dataclasses.replace(Sites.at(values | {"regression.included": np.array([0.0, 1, 0, 1])}), room=room)
        factor = posterior.define(sites, data).regression.prior.factor
        return factor @ factor.T

    whole, short = (jax.jit(covariance, static_argnums=0)(room) for room in (None, 3))
    np.testing.assert_allclose(short, whole, atol=1e-12)
    assert np.linalg.matrix_rank(whole) == 2


@pytest.mark.slow
def test_the_program_on_arrays_runs_under_numpyros_own_samplers(x64):
    y, x = TABLE["y"].to_numpy(), np.column_stack([TABLE["x"], TABLE["x"] + 0.2 * TABLE["z"], TABLE["w"]])
    keywords = {"x": x, "sigma_prior": tvp.SdPrior(0.5, 1e5), "marginalize": True, "prior_scale": "level"}
    mcmc = MCMC(DiscreteHMCGibbs(NUTS(tvp.programs.structural)), num_warmup=200, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(1), [tvp.LocalLevel(tvp.Fixed(0.1))], y, **keywords)
    included = np.asarray(mcmc.get_samples()["included"])[None]
    wanted = exact_inclusion(y, x, [1 / 3] * 3, 0.5, 0.1)
    assert (abs(included.mean((0, 1)) - wanted) < 4 * standard_error(included)).all()


@pytest.mark.slow
def test_the_program_on_arrays_draws_counts_on_dates(x64):
    components = [tvp.StaticIntercept(tvp.Normal(2, 1e-9)), tvp.RegressionHoliday("Christmas", tvp.Normal(1, 1e-9))]
    keywords = {"time": pd.date_range("2020-12-22", periods=4), "family": tvp.NegativeBinomial("n", 0.3), "size": 2.0}
    y = Predictive(tvp.programs.structural, num_samples=COUNT)(make_key(1), components, **keywords)["y"]
    for day, mean in enumerate(2 * np.exp([2, 2, 3, 3])):
        law = stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * mean))
        assert_law(law.cdf(y[:, day] - 1) + np.random.default_rng(day).random(COUNT) * law.pmf(y[:, day]), "uniform")
