"""What the VAR adds to the contract."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from model_cases import MACRO, VAR
from numpyro.infer import Predictive
from scipy import stats

import tvp_models as tvp

pytestmark = pytest.mark.filterwarnings("ignore:.*forecast paths explode", "ignore::tvp_models.ConvergenceWarning")


def test_the_vars_joint_density_is_that_of_a_d_a_and_one_step_of_drift(fitted):
    fit = fitted("VAR")
    still = fit.posterior.isel(chain=[0], draw=[0] * 4).assign_coords(draw=range(4))
    still = still.assign({name: 0 * still[name] for name in ("impact_theta_sr", "sv_sigma")})
    still = still.assign(sv_phi=0 * still["sv_phi"] + 1)
    fit, last = type(fit)(VAR, fit.data, still, fit.sample_stats, fit.settings), still.isel(chain=0, draw=0, time=-1)
    impact = np.eye(3) + np.column_stack([last["impact_beta"], np.zeros(3)])
    covariance = impact @ np.diag(np.exp(last["log_variance"].to_numpy())) @ impact.T
    mean = last["beta"].to_numpy() @ np.r_[1, fit.data.iloc[-1], fit.data.iloc[-2]]
    assert list(last.indexes["term"][[1, 3, 4]]) == ["lag(unemp)", "lag(tbilrate)", "lag(unemp, 2)"]
    y = MACRO[40:41]
    lagged = np.hstack([fit.data[1:-1], fit.data[:-2]])  # the intercept drifts at the mean of these
    drift = (
        last["theta_sr"].to_numpy() ** 2 @ np.r_[1, np.r_[fit.data.iloc[-1], fit.data.iloc[-2]] - lagged.mean(0)] ** 2
    )
    law = stats.multivariate_normal(mean, covariance + np.diag(drift))
    assert fit.lpds(y).item() == pytest.approx(law.logpdf(y.iloc[0]))
    np.testing.assert_allclose(fit.covariances()["mean"].xs(fit.data.index[-1], level=2), covariance.ravel(), rtol=1e-6)
    # Responses are the powers of the companion matrix, applied to the Cholesky factor.
    companion = np.vstack([last["beta"][:, 1:], np.eye(3, 6)])
    expected = np.linalg.matrix_power(companion, 5)[:3, :3] @ np.linalg.cholesky(covariance)
    responses = fit.impulse_responses(horizon=5)["median"].xs(5, level="horizon")
    np.testing.assert_allclose(responses, expected.T.ravel(), rtol=1e-6)
    assert fit.impulse_responses("1990Q1", unit=True).loc[("1990Q1", "infl", "infl", 0), "median"].item() == 1


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (VAR, MACRO.drop(columns="infl"), "no column 'infl'"),
        (VAR, MACRO.assign(infl=1.0), "'infl' is constant"),
    ],
)
def test_bad_data_are_refused_with_the_cause(model, data, message):
    with pytest.raises(tvp.DataError, match=message):
        model.fit(data)


def test_bad_settings_are_refused_with_the_cause(fitted):
    for call, message in [
        (lambda: tvp.TVPVAR(["a"]), "at least two"),
        (lambda: tvp.TVPVAR(["a", "b"], prior={"c": tvp.Ridge()}), "no key 'c'"),
        (lambda: VAR.fit(MACRO, sampler="nuts"), "model.program"),
        (lambda: fitted("VAR").forecast(1)["inflation"], "Did you mean 'infl'"),
    ]:
        with pytest.raises(tvp.ConfigError, match=message):
            call()


def mean_impacts(model, data):
    """Draws from the prior of the first shock's mean impact on the second series."""
    draws = Predictive(model.program(data), num_samples=20_000, parallel=True, return_sites=["impact_beta_mean"])
    return abs(np.asarray(draws(jax.random.key(0), observed=False)["impact_beta_mean"][:, 1, 0]))


@pytest.mark.slow
def test_the_prior_lets_a_shock_explain_a_later_series_but_not_stand_in_for_its_shock(x64):
    """The first series trends, so its sd is some thirty times that of its surprises."""
    steps = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.DataFrame({"a": (1 + steps[0]).cumsum(), "b": steps[1]})
    default = mean_impacts(tvp.TVPVAR(["a", "b"]), data)
    assert (default > 0.5).mean() > 0.004
    assert (default > 2).mean() < 2e-4


def test_a_stored_var_keeps_the_prior_that_it_had():
    stored = tvp.load(Path(__file__).parents[2] / "stored/format_1/var.nc")
    assert stored.model.impact_shrinkage is None
    assert all((own.impact_scale == 1).all() for own in stored._bound.series.values())
