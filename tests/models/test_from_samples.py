"""A user's own run becomes a fit."""

import functools

import jax
import numpy as np
import pytest
from monte_carlo import assert_same_posterior, nuts_samples, standard_error
from numpyro.infer import MCMC, NUTS, Predictive
from regression_cases import ROWS, ridge, table
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.numerics.random_numbers import make_key
from tvp_models.results.sampled_fit import run_like

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

KEY, SLOW = make_key(0), pytest.mark.slow
DAYS = 50 + 10 * daily_table(33)[["y", "x"]]
CALM = tvp.StochasticVolatility(mu_sd=1.0, sigma_scale=0.3)
CASES = {
    "regression": (tvp.TVPRegression("y ~ x", prior=tvp.Ridge()), ("theta_sr", "sigma2", "beta")),
    "in mean": (tvp.SVInMean("y ~ 1", shrinkage="none", volatility=CALM, delta_sd=0.2), ("beta", "log_variance")),
    "structural": (
        tvp.Structural("y ~ x", [tvp.LocalLevel()], regression_prior=tvp.Normal(0, 1)),
        ("sigma_state", "sigma_obs", "coefficient", "fitted"),
    ),
}


@functools.cache
def samples_of(case):
    return nuts_samples(CASES[case][0].program(DAYS[:30]), draws=4000)


def first_score_by_draw(fit, future):
    """Each draw's predictive density of the first new row."""
    law = fit.forecast(data=future[["x"]][:1]).law
    density = np.exp(-((future["y"].iloc[0] - law.mean) ** 2) / (2 * law.variance)) / np.sqrt(2 * np.pi * law.variance)
    return density.reshape(fit.posterior.sizes["chain"], -1)


@SLOW
@pytest.mark.parametrize("case", CASES)
def test_a_nuts_run_forecasts_and_scores_as_the_fit_does(case, quick_fit):
    (model, names), past, future = CASES[case], DAYS[:30], DAYS[30:]
    fits = model.from_samples(past, samples_of(case), seed=1), quick_fit(model, past, draws=3000, warmup=500)
    assert_same_posterior(*(fit.posterior for fit in fits), names)
    assert_same_posterior(*({"y": fit.forecast(data=future[["x"]]).draws} for fit in fits), ["y"])
    error = np.hypot(*(standard_error(own) / own.mean() for own in (first_score_by_draw(f, future) for f in fits)))
    scores = [fit.lpds(future[:1]).item() for fit in fits]
    assert error < 0.05
    assert abs(scores[0] - scores[1]) < 4.5 * error


@SLOW
def test_such_a_fit_is_saved_and_would_be_updated_by_the_sweep(tmp_path):
    (model, _), past, future = CASES["regression"], DAYS[:30], DAYS[30:]
    fit = model.from_samples(past, {name: value[0] for name, value in samples_of("regression").items()}, seed=3)
    assert "1 x 4000 draws from your own run" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert loaded.forecast(data=future[["x"]]).draws.equals(fit.forecast(data=future[["x"]]).draws)
    assert run_like(loaded.settings) == {"sampler": "gibbs", "chains": 1, "draws": 4000}


@SLOW
def test_the_samples_of_other_data_or_another_prior_are_refused():
    past = DAYS[:30]
    with pytest.raises(tvp.DataError, match="their log_likelihood is not"):
        CASES["regression"][0].from_samples(past.assign(y=past["y"].to_numpy()[::-1]), samples_of("regression"))
    with pytest.raises(tvp.ConfigError, match=r"lack drift\.log_chi2"):
        tvp.TVPRegression("y ~ x").from_samples(past, samples_of("regression"))


@SLOW
@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        tvp.TVPRegression("y ~ x", prior=tvp.Ridge(), volatility=tvp.ConstantVariance(4.0)),
        tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()], series=["y", "x"]),
    ],
    ids=["non-centred", "marginalised"],
)
def test_the_sites_alone_give_the_variables(model):
    marginalize = isinstance(model, tvp.MultivariateStructural)
    samples = jax.jit(Predictive(model.program(DAYS[:8], marginalize), num_samples=4, parallel=True))(KEY)
    variables = model.bind(DAYS[:8]).dims
    sites = {name: value for name, value in samples.items() if name not in variables}
    fit = model.from_samples(DAYS[:8], sites)
    shared = set(samples) & set(fit.posterior)
    assert shared
    for name in shared:
        np.testing.assert_allclose(fit.posterior[name][0], samples[name], rtol=1e-8)
    assert fit.fitted().notna().all(axis=None)


@pytest.fixture
def variables():
    rng = np.random.default_rng(0)
    terms = len(ridge().bind(table()[:ROWS]).terms)
    shapes = {"sigma2": (), "C0": (), "theta_sr": (terms,), "beta_mean": (terms,), "beta": (terms, ROWS)}
    return {name: rng.uniform(size=(2, 1000, 5, *shape)) for name, shape in shapes.items()}


def test_a_scope_and_a_place_in_a_plate_pick_one_series(variables):
    samples = {f"north/{name}": value for name, value in variables.items()} | {"shared": np.ones((2, 1000))}
    fit = ridge().from_samples(table()[:ROWS], samples, scope="north", plate_index=3)
    np.testing.assert_array_equal(fit.posterior["beta"], variables["beta"][:, :, 3])
    assert ridge().from_samples(table()[:ROWS], fit.posterior).posterior.identical(fit.posterior)
    for keywords, message in [
        ({}, "name one of the scopes north"),
        ({"scope": "nort"}, "Did you mean 'north'"),
        ({"scope": "north"}, "give plate_index"),
        ({"scope": "north", "plate_index": 5}, "from 0 to 4"),
    ]:
        with pytest.raises(tvp.TVPError, match=message):
            ridge().from_samples(table()[:ROWS], samples, **keywords)


def test_samples_that_do_not_suit_are_refused_by_name(variables):
    own = {name: value[:, :, 0] for name, value in variables.items()}
    for samples, message in [
        ({name: value[0] for name, value in variables.items()}, "second axis is that of a plate"),
        (own | {"beta": own["beta"][..., 1:]}, "A draw of beta has the shape"),
        (own | {"sigma2": own["sigma2"][:, 1:]}, "numbers of chains and draws"),
        (own | {"sigma2": own["sigma2"] * np.nan}, "sigma2 are not finite"),
        ({"beta": own["beta"]}, "lack .*sigma2"),
        ([own], "sample_posterior"),
        (MCMC(NUTS(lambda: None), num_warmup=1, num_samples=1), r"run\(\) first"),
    ]:
        with pytest.raises(tvp.TVPError, match=message):
            ridge().from_samples(table()[:ROWS], samples)
