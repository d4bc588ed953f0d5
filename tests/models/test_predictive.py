"""NumPyro's `Predictive`, given posterior samples, is the posterior predictive."""

import jax
import numpy as np
import pandas as pd
import pytest
from jax import random
from monte_carlo import nuts_samples
from numpyro.infer import MCMC, Predictive
from structural_cases import daily_table

import tvp_models as tvp

pytestmark = pytest.mark.unoptimised

NILE, KEY, SLOW = tvp.datasets.nile(), random.key(0), pytest.mark.slow
REGRESSION, LEVEL = tvp.TVPRegression("flow ~ 1", prior=tvp.Ridge()), [tvp.LocalLevel()]
DAYS = daily_table(36)[1:][["y", "x"]]  # five whole weeks
WEEKS = DAYS.assign(y=DAYS["y"].rolling(7).sum().where(DAYS.index.day_of_week == 6))
# So few rows do not say whose noise it is, and the chains would be slow to pass between the answers.
NOISE = tvp.SdPrior(0.7, sample_size=30)
SHARED = DAYS.add(np.random.default_rng(0).normal(size=len(DAYS)).cumsum(), axis=0)
CASES = {
    "regression": (REGRESSION, NILE),
    "in mean": (tvp.SVInMean("flow ~ 1"), NILE),
    "Student": (tvp.Structural("y ~ x", LEVEL, family=tvp.StudentT(5)), DAYS + 9),
    "counts": (tvp.Structural("y ~ x", LEVEL, family=tvp.Binomial("n")), daily_table(35, counts=True)),
    "mixed": (tvp.MixedFrequency("y ~ x", LEVEL, "week"), WEEKS),
    "factors": (tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()], series=["y", "x"], sigma_prior=NOISE), SHARED),
    "VAR": (tvp.TVPVAR(["y", "x"], prior=tvp.Ridge(2000), mean_prior=tvp.Ridge(2)), DAYS + 9),
}


def predicted(program, samples):
    drawn = jax.jit(lambda samples: Predictive(program, samples, parallel=True)(KEY, observed=False))(samples)
    return np.stack([drawn[name] for name in sorted(drawn) if name.rpartition("/")[2] == "y"], axis=1)


def assert_alike(first, second, effective_draws):
    """The pooled quartiles of each row cut both sets of draws alike."""
    second = second.to_numpy().reshape(-1, *first.shape[1:])
    for quartile in np.quantile(np.concatenate([first, second]), [0.25, 0.5, 0.75], axis=0):
        difference = (first <= quartile).mean(0) - (second <= quartile).mean(0)
        assert abs(difference).max() < 4.5 * np.sqrt(2 * 0.25 / effective_draws)


@SLOW
@pytest.mark.parametrize("name", CASES)
def test_the_draws_of_a_fit_give_its_posterior_predictive(name, quick_fit, x64):
    model, data = CASES[name]
    fit = quick_fit(model, data, draws=1000)
    samples = {name: draws.to_numpy().reshape(2000, *draws.shape[2:]) for name, draws in fit.posterior.items()}
    assert_alike(predicted(model.program(data), samples), fit.posterior_predictive(), 2000)


@SLOW
@pytest.mark.parametrize("name", ["regression", "Student", "counts", "mixed", "factors"])
def test_the_paths_that_a_program_integrates_out_are_drawn_given_y(name, quick_fit, x64):
    """The Gibbs chains' last positions stand in for the samples of that program."""
    model, data = CASES[name]
    fit = quick_fit(model, data, draws=1000)
    mcmc = MCMC(model.kernel(data), num_warmup=0 if name == "counts" else 300, num_samples=2000, progress_bar=False)
    mcmc.run(KEY, extra_fields=("gibbs",))
    state = mcmc.get_extra_fields()["gibbs"]
    if name == "factors":
        own = state.series[0].values
        samples = {f"series_{n + 1}/{site}": value[:, n] for site, value in own.items() for n in range(2)}
        samples["factor_steps"] = np.diff(state.values["factors"], axis=1)
        samples["inverse_root"] = 0.3 / state.values["root"]
    else:
        samples = state.values
    assert_alike(predicted(model.program(data), samples), fit.posterior_predictive(), 400)
    assert_alike(predicted(model.program(data), mcmc.get_samples()), fit.posterior_predictive(), 400)


@SLOW
def test_nuts_keeps_the_drop_of_the_nile(x64):
    program = REGRESSION.program(NILE)
    samples = {name: value[0] for name, value in nuts_samples(program, draws=400, target=0.8).items()}
    y = pd.DataFrame(predicted(program, samples)[:, 0], columns=NILE.index)
    assert y.loc[:, :"1898"].mean(axis=None) - y.loc[:, "1899":].mean(axis=None) > 180  # the data's is 248


@SLOW
def test_without_samples_the_marginalised_program_draws_from_the_prior(x64):
    y = Predictive(REGRESSION.program(NILE), num_samples=2000, parallel=True)(KEY, observed=False)["y"]
    drop = y[:, :28].mean(1) - y[:, 28:].mean(1)
    assert abs(drop.mean()) < 4 * drop.std() / np.sqrt(2000)


@SLOW
def test_a_program_on_arrays_needs_y_again(x64):
    y, x, form = NILE["flow"].to_numpy() / 1000, np.ones((100, 1)), {"prior": tvp.Ridge(), "marginalize": True}
    form["volatility"] = tvp.ConstantVariance(0.015)
    predictive = Predictive(tvp.programs.tvp_regression, {"drift.log_theta": np.full((200, 1), -6.5)}, parallel=True)
    drawn = predictive(KEY, x, y, observed=False, **form)["y"]
    assert drawn[:, :28].mean() - drawn[:, 28:].mean() > 0.18
    with pytest.warns(tvp.TVPWarning, match="pass y with observed=False"):
        predictive(KEY, x, **form)


def test_samples_that_lack_a_variable_are_refused_by_name(x64):
    with pytest.raises(tvp.ConfigError, match=r"lack .*sigma2"):
        Predictive(REGRESSION.program(NILE), {"beta": np.ones((2, 1, 100))})(KEY, observed=False)
