import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from regression_cases import ROWS, ridge, with_posterior
from scipy import signal, stats

import tvp_models as tvp
from tvp_models.results.convergence import convergence_problems
from tvp_models.results.summary import diagnostic_table, parameter_table


def autoregressive(correlation, chains=4, draws=1000):
    noise = np.random.default_rng(0).standard_normal((chains, draws + 500))
    return signal.lfilter([1], [1, -correlation], noise)[:, 500:]


def posterior_of(draws):
    return xr.Dataset({"a": (("chain", "draw"), draws)}, {"chain": range(len(draws)), "draw": range(draws.shape[1])})


CHAINS = {
    "independent": autoregressive(0),
    "sticky": autoregressive(0.95),
    "antithetic": autoregressive(-0.5),
    "heavy-tailed": np.exp(20 * autoregressive(0.5)),
    "apart": autoregressive(0.5) + np.arange(4)[:, None],
    "unequal spread": autoregressive(0) * np.arange(1, 5)[:, None] ** 2,
    "trending": autoregressive(0) + np.linspace(0, 3, 1000),
    "odd length": autoregressive(0.5, draws=101),
    "short": autoregressive(0.5, draws=20),
}


@pytest.mark.parametrize("draws", CHAINS.values(), ids=CHAINS)
def test_ess_and_r_hat_are_those_of_arviz(draws):
    posterior = posterior_of(draws)
    row = parameter_table(posterior, 0.95).loc["a"]
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(posterior)["a"]), rel=1e-6)
    # The two end the sum of autocorrelations a lag apart, far within the estimate's own error of about 10%.
    assert row["ess"] == pytest.approx(float(arviz.ess(posterior)["a"]), rel=0.03)


def test_moments_and_the_hpd_interval_of_a_skewed_law():
    law = stats.gamma(3)
    grid = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    row = parameter_table(posterior_of(np.random.default_rng(0).permutation(grid).reshape(4, -1)), 0.9).loc["a"]
    np.testing.assert_allclose(row[["mean", "sd", "median"]], [law.mean(), law.std(), law.median()], rtol=1e-3)
    assert law.cdf(row["hpd_upper"]) - law.cdf(row["hpd_lower"]) == pytest.approx(0.9, abs=1e-4)
    assert law.pdf(row["hpd_lower"]) == pytest.approx(law.pdf(row["hpd_upper"]), rel=2e-3)


@pytest.mark.parametrize(
    ("draws", "advice"),
    [
        (CHAINS["independent"], []),
        (np.ones((4, 1000)), []),
        (autoregressive(0.9, chains=1, draws=100_000), []),
        (CHAINS["unequal spread"], ["Raise warmup"]),
        (CHAINS["trending"][:1], ["Raise warmup", "target_ess=100"]),
        (np.ones((4, 1000)).cumsum(0), ["Raise warmup", "target_ess=400"]),
    ],
    ids=["good", "fixed", "long", "unequal spread", "one trending chain", "stuck"],
)
def test_convergence_problems_say_what_to_change(draws, advice):
    posterior = posterior_of(draws)
    problems = convergence_problems(diagnostic_table(posterior), posterior, xr.Dataset())
    assert len(problems) == len(advice)
    assert all(words in bound for words, bound in zip(advice, problems, strict=True))


def test_divergences_are_a_problem():
    posterior = posterior_of(CHAINS["independent"])
    (bound,) = convergence_problems(diagnostic_table(posterior), posterior, xr.Dataset({"diverging": ("n", [1, 1])}))
    assert "diverged in 2 draws" in bound


def test_a_short_run_warns(data):
    with pytest.warns(tvp.ConvergenceWarning, match="target_ess=200"):
        fit = ridge().fit(data[:ROWS], chains=2, draws=20, warmup=100, thin=1, seed=1, progress=False)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_the_summary_labels_its_draws(ridge_fit):
    table, posterior = ridge_fit.summary(), ridge_fit.posterior
    assert list(table) == ["mean", "sd", "median", "hpd_lower", "hpd_upper", "ess", "r_hat", "verdict"]
    for name in "beta_mean", "theta_sr":
        assert table.loc[f"{name}[x]", "mean"] == pytest.approx(float(posterior[name].sel(term="x").mean()))
    assert table.loc["theta_sr[x]", "verdict"] == ridge_fit.verdicts().loc["x", "verdict"]
    assert "beta[x, 2009Q4]" in ridge_fit.diagnostics().index


@pytest.mark.parametrize("method", ["summary", "fitted", "residuals", "coefficients"])
def test_a_level_in_percent_is_refused(ridge_fit, method):
    with pytest.raises(tvp.ConfigError, match="level"):
        getattr(ridge_fit, method)(95)


@pytest.mark.parametrize(
    ("path", "spread", "verdict"),
    [
        (np.linspace(0, 2, ROWS), 0.1, "varying"),
        (np.linspace(-1, 1, ROWS), 0.1, "varying"),
        (np.linspace(-1, -1.01, ROWS), 0.1, "constant"),
        (np.full(ROWS, 0.1), 0.1, "near zero"),
    ],
)
def test_verdicts_follow_their_rule(ridge_fit, path, spread, verdict):
    posterior = ridge_fit.posterior.copy(deep=True)
    posterior["beta"][:, :, 1] = path + np.random.default_rng(0).normal(0, spread, (2, 100, 1))
    assert with_posterior(ridge_fit, posterior).verdicts().loc["x", "verdict"] == verdict


def test_verdicts_do_not_depend_on_where_a_regressor_has_its_zero(quick_fit, data):
    data = data[:ROWS]
    near, far = (quick_fit(ridge(), data.assign(x=data.x + shift)).verdicts() for shift in (0, 1000))
    pd.testing.assert_series_equal(near["p_varying"], far["p_varying"])


def test_a_fit_prints_its_facts_and_escapes_names(quick_fit, data):
    fit = quick_fit(ridge("y ~ `<x>`"), data[:ROWS].rename(columns={"x": "<x>"}))
    for fact in "40 rows, 2000Q1 to 2009Q4", "seed 1", "theta_sr[<x>]", "near zero: none":
        assert fact in " ".join(repr(fit).split())
    assert "<x>" not in fit._repr_html_()
    assert "theta_sr[&lt;x&gt;]" in fit._repr_html_()


def test_arviz_takes_the_export(ridge_fit, data):
    exported = ridge_fit.to_arviz()
    np.testing.assert_array_equal(exported.observed_data["y"], data.y[:ROWS])
    assert exported.posterior_predictive["y"].shape == (2, 100, ROWS)
    assert exported.posterior.indexes["time"].equals(data.index[:ROWS].to_timestamp())
    theirs = arviz.summary(exported, var_names=["theta_sr", "sigma2"], round_to="none")
    np.testing.assert_allclose(theirs["mean"], ridge_fit.summary().loc[theirs.index, "mean"])
