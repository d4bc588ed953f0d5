"""What the VAR adds to the contract."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from model_cases import MACRO, VAR
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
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
    impacts = [np.linalg.matrix_power(companion, step)[:3, :3] @ np.linalg.cholesky(covariance) for step in range(5)]
    squares, shares = np.square(impacts).sum(0), fit.variance_decompositions(["1990Q1", fit.data.index[-1]], 5)
    assert shares.index.names == ["date", "series", "shock", "horizon"]
    found = shares["mean"].xs((fit.data.index[-1], 5), level=["date", "horizon"])
    np.testing.assert_allclose(found, (squares / squares.sum(1, keepdims=True)).ravel(), rtol=1e-6)
    assert shares.loc[("1990Q1", "unemp", "unemp", 1), "median"].item() == 1


def with_gaps(*cells):
    table = MACRO[:40].copy()
    for row, column in cells:
        table.iloc[row, column] = np.nan
    return table


def test_a_missing_value_enters_its_own_row_and_the_lags_of_later_ones(x64):
    table = with_gaps((1, 0), (10, 1), (11, 1), (11, 2), (20, slice(None)), (21, 0), (39, 2))
    bound = VAR.bind(table)
    gaps, shifts = bound.gaps, np.arange(1.0, 7)
    assert bound.coordinates["gap"][::5] == ["unemp 1984Q3", "tbilrate 1994Q1"] and not bound.notes[1:]
    assert gaps.has_prior.tolist() == [True, False, False, False, True, False]
    pd.testing.assert_frame_equal(bound.observed, table[2:])
    values = table.to_numpy(copy=True)
    values[gaps.row + 2, gaps.series] = gaps.values(shifts)
    wanted = VAR.bind(pd.DataFrame(values, table.index, table.columns))
    used = ~np.isnan(wanted.first.design.y)
    np.testing.assert_allclose(bound.regressors({"imputed": gaps.values(shifts)})[used], wanted.first.design.x[used])
    for number, (name, equation) in enumerate(bound.series.items()):
        data, design = jax.jit(gaps.completed)(equation.arrays, number, shifts), wanted.series[name].design
        np.testing.assert_allclose(data.y, equation.scaling.y_to_model(design.y))
        np.testing.assert_allclose(data.x[used, :7], equation.scaling.x_to_model(design.x)[used])


@pytest.mark.slow
def test_the_program_with_gaps_is_that_of_the_completed_table_and_their_prior(x64):
    model, table = replace(VAR, lags=1, standardize=False), with_gaps((2, slice(None)), (3, 1), (4, 0), (7, 2))[:8]

    def scored(table):
        def at_one_tenth(site):
            return np.full(site["fn"].shape(), 0.1) if site["type"] == "sample" and not site["is_observed"] else None

        @jax.jit
        def run():
            density, sites = log_density(handlers.substitute(program, substitute_fn=at_one_tenth), (), {}, {})
            return density, sites.get("imputed", {}).get("value")

        program = model.program(table)
        return run()

    density, imputed = scored(table)
    whole = table.copy()
    whole.iloc[3, 1], whole.iloc[4, 0], whole.iloc[7, 2] = np.asarray(imputed)
    gaps = model.bind(table).gaps
    prior = stats.norm.logpdf(imputed[0], table["infl"].mean(), table["infl"].std()) + np.log(gaps.unit[0])
    assert density == pytest.approx(scored(whole)[0] + prior)


def test_rows_count_as_missing_before_every_series_has_started_or_without_imputation():
    late, old = VAR.bind(with_gaps((slice(3), 1))), replace(VAR, impute=False).bind(with_gaps((10, 1)))
    assert late.gaps is None and "have not started by 1984Q2" in late.notes[-1]
    assert old.gaps is None and old.observed.isna().sum().tolist() == [1] * 3
    assert not tvp.load(Path(__file__).parents[2] / "stored/format_2/var.nc").model.impute


@pytest.mark.slow
def test_each_forecast_path_starts_from_its_own_imputation(fitted):
    fit = fitted("VAR, a prior for each equation")
    imputed = fit.posterior["imputed"].sel(gap="infl 1994Q1")
    np.testing.assert_array_equal(fit.posterior_predictive().sel(series="infl")[..., -1], imputed)
    moved = fit.posterior.assign(imputed=2 * fit.posterior["imputed"], theta_sr=0 * fit.posterior["theta_sr"])
    first, second = (
        type(fit)(fit.model, fit.data, draws, fit.sample_stats, fit.settings).forecast(1).draws[..., 0]
        for draws in (moved.assign(imputed=fit.posterior["imputed"]), moved)
    )
    slope = fit.posterior["beta"].sel(term="lag(infl)")[..., -1]
    np.testing.assert_allclose(second - first, slope * imputed, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (VAR, MACRO.drop(columns="infl"), "no column 'infl'"),
        (VAR, MACRO.assign(infl=1.0), "'infl' is constant"),
        (VAR, MACRO.assign(infl=MACRO["infl"][:2]), "'infl' has 2 values"),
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
    impacts = jax.jit(lambda key: draws(key, observed=False))(jax.random.key(0))["impact_beta_mean"]
    return abs(np.asarray(impacts[:, 1, 0]))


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
    assert all((equation.impact_scale == 1).all() for equation in stored.bound.series.values())
