"""The zoo's contract for the models of several series, and what each of them adds."""

import json
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats

import tvp_models as tvp
from tvp_models.command import report
from tvp_models.data.timeline import appended

MACRO = tvp.datasets.us_macro()[["unemp", "infl", "tbilrate"]][100:143]
VAR = tvp.TVPVAR(list(MACRO), 2, prior=tvp.Ridge(2000), impact_prior=tvp.Ridge(2000), mean_prior=tvp.Ridge(2))
FACTORS = tvp.MultivariateStructural("y ~ x", [tvp.SharedLevel(2), tvp.LocalLevel()], by="shop")
SETTINGS = {"draws": 300, "warmup": 100}


def shops():
    """Not in alphabetical order, and the first starts late."""
    data, _ = FACTORS.simulate(pd.period_range("2000Q1", periods=43, freq="Q"), series=3, coefficient=1, seed=1)
    data = data.assign(shop=data["shop"].map({"y1": "west", "y2": "east", "y3": "north"}))[5:].copy()
    data.iloc[20, data.columns.get_loc("y")] = np.nan
    return data


CASES = {
    "VAR": (VAR, MACRO),
    "factors": (FACTORS, shops()),
    "VAR, a prior for each equation": (
        tvp.TVPVAR(
            ["unemp", "infl"],
            prior={"unemp": tvp.StaticHorseshoe(), "infl": tvp.Ridge(2000)},
            impact_prior=tvp.Ridge(200),
            mean_prior=tvp.Ridge(2),
        ),
        MACRO,
    ),
    "factors, wide, own components": (
        tvp.MultivariateStructural(
            "y ~ 1", tvp.SharedLevel(), own_components={"infl": [tvp.LocalLevel(), tvp.Seasonal(4)]}
        ),
        MACRO,
    ),
}
QUICK = ("VAR", "factors")

pytestmark = pytest.mark.filterwarnings("ignore:.*forecast paths explode", "ignore::tvp_models.ConvergenceWarning")


def split(data):
    is_later = data.index > data.index.max() - 3
    return data[~is_later], data[is_later]


@pytest.fixture(scope="module")
def fitted(quick_fit):
    fits = {}
    return lambda name: (
        fits.get(name) or fits.setdefault(name, quick_fit(CASES[name][0], split(CASES[name][1])[0], **SETTINGS))
    )


@pytest.fixture(params=[pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in CASES])
def case(request, fitted):
    return fitted(request.param), *split(CASES[request.param][1])


def wide(fit, rows):
    return rows.pivot(columns="shop", values="y") if "shop" in rows else rows


@pytest.mark.parametrize("name", CASES)
def test_yaml_round_trip(name):
    model = CASES[name][0]
    rebuilt = tvp.model_from_config(yaml.safe_load(yaml.safe_dump(model.to_config())))
    assert rebuilt == model == eval(repr(rebuilt), {name: getattr(tvp, name) for name in tvp.__all__})
    assert hash(rebuilt) == hash(model)


def test_results_have_the_series_in_the_order_given(case):
    fit, history, later = case
    names = list(history["shop"].unique() if "shop" in history else getattr(fit.model, "columns", history))
    assert list(fit.posterior.indexes["series"]) == list(fit.forecast(data=later).draws.indexes["series"]) == names
    assert set(fit.posterior.dims) == set(fit.posterior.indexes)
    assert all(np.isfinite(variable).all() for variable in fit.posterior.values())
    total = (fit.fitted()["mean"] + fit.residuals()["mean"]).unstack("series")
    np.testing.assert_allclose(total, wide(fit, history).loc[total.index, total.columns], atol=1e-9)
    assert fit.to_arviz()["posterior_predictive"]["y"].dims == ("chain", "draw", "series", "time")


def test_the_report_has_every_plot(case, tmp_path):
    fit, _, later = case
    report.write_report(fit, fit.forecast(data=later), tmp_path, "title")
    assert {path.stem for path in tmp_path.glob("*.png")} == {"forecast", *fit.plot_kinds}
    assert {path.name for path in tmp_path.iterdir()} <= set(report.FILES)
    assert len(fit.plot("fitted", series=fit.posterior.indexes["series"][1]).axes) == 1
    plt.close("all")


def test_draws_and_densities_tell_one_story(case):
    fit, _, later = case
    forecast, y = fit.forecast(data=later), wide(fit, later)
    for name in forecast.draws.indexes["series"]:
        draws = forecast[name].draws[..., -1].to_numpy()
        grid = np.linspace(*np.quantile(draws, [0.25, 0.75]), 50)
        assert np.trapezoid(forecast[name].density(grid).iloc[:, -1], grid) == pytest.approx(
            0.5, abs=4 * 0.5 / np.sqrt(600)
        )
        alone = y.where(np.broadcast_to(y.columns == name, y.shape))
        np.testing.assert_allclose(forecast.log_density(alone), forecast[name].log_density(y[name]))
    assert fit.lpds(later.loc[later.index[:1]]).item() == pytest.approx(forecast.log_density(y).iloc[0])


def test_a_loaded_fit_is_the_same_fit(case, tmp_path):
    fit, _, later = case
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    xr.testing.assert_identical(loaded.forecast(data=later).draws, fit.forecast(data=later).draws)


def test_units_do_not_matter(case, quick_fit):
    """Powers of two rescale without rounding, so the very same chain must come back."""
    fit, history, later = case
    names = fit.posterior.indexes["series"]
    units = pd.Series(2.0 ** np.array([-20, 10, 0])[: len(names)], names)

    def rescaled(rows):
        return (
            rows.assign(y=rows["y"] * rows["shop"].map(units), x=rows["x"] * 8)
            if "shop" in rows
            else rows[names] * units
        )

    other = quick_fit(fit.model, rescaled(history), **SETTINGS)
    expected = fit.forecast(data=later).draws * units.to_numpy()[:, None]
    np.testing.assert_allclose(other.forecast(data=rescaled(later)).draws, expected, rtol=1e-6)


def test_simulated_data_and_the_program_have_the_posteriors_variables(case, x64):
    fit, history, _ = case
    if not getattr(fit.model, "own_components", None):
        data, truth = fit.model.simulate(30, seed=1)
        assert len(fit.model._bind(data).index) == 30
        assert all(truth[name].dims == fit.posterior[name].dims[2:] for name in truth)
    program = handlers.seed(fit.model.program(history, marginalize=False), 0)
    sites = jax.eval_shape(
        lambda: {n: s["value"] for n, s in handlers.trace(program).get_trace().items() if s["type"] == "deterministic"}
    )
    assert {name: value.shape for name, value in sites.items()} == {
        name: v.shape[2:] for name, v in fit.posterior.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_in_a_backtest_the_future_changes_no_earlier_forecast(name):
    model, data = CASES[name]
    last, changed = data.index.max(), data.copy()
    changed.loc[last - 1, "y" if "shop" in data else "infl"] += 5
    settings = {"start": last - 2, "draws": 50, "warmup": 50, "thin": 1, "seed": 1, "progress": False}
    first, second = (tvp.backtest(model, rows, **settings).scores for rows in (data, changed))
    np.testing.assert_array_equal(first["mean"] == second["mean"], first["time"] < last)
    assert np.isfinite(first["joint_log_score"]).all()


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


def test_the_factor_models_joint_density_is_the_dense_one():
    from tvp_models.models.multivariate.predictor import _log_densities

    rng = np.random.default_rng(0)
    mean, variance, loadings, y = (
        rng.normal(size=(4, 1, 1)),
        rng.uniform(size=(4, 1, 1)),
        rng.normal(size=(1, 4, 2)),
        rng.normal(size=(4, 1)),
    )
    dense = stats.multivariate_normal(mean.ravel(), np.diag(variance.ravel()) + 3 * loadings[0] @ loadings[0].T)
    assert _log_densities(mean, variance, loadings, np.array([3]), y).item() == pytest.approx(dense.logpdf(y.ravel()))


def test_loadings_are_identified_and_give_the_shared_part(fitted):
    posterior = fitted("factors").posterior
    assert (posterior["loading"][..., 0, 1] == 0).all()
    assert (posterior["loading"][..., 0, 0] > 0).all() and (posterior["loading"][..., 1, 1] > 0).all()
    shared = xr.dot(posterior["loading"], posterior["shared_level"], dim="factor")
    np.testing.assert_allclose(shared, posterior["contribution"].sel(component="shared"), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel(4)), MACRO, "4 factors but 3 series"),
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel()), MACRO.assign(infl=np.nan), "'infl'.*no observations"),
        (tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel()), shops(), "by='shop'"),
        (FACTORS, pd.concat([shops(), shops()[:1]]), "'west'.*More than one row"),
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
        (lambda: tvp.MultivariateStructural("y ~ lag(y)", tvp.SharedLevel()), "no lags of it"),
        (lambda: tvp.MultivariateStructural("y ~ 1", [tvp.LocalLevel()]), "one SharedLevel"),
        (lambda: VAR.fit(MACRO, sampler="nuts"), "model.program"),
        (fitted("VAR").prediction_errors, "TVPVAR has no one-step errors"),
        (lambda: fitted("VAR").forecast(1)["inflation"], "Did you mean 'infl'"),
    ]:
        with pytest.raises(tvp.ConfigError, match=message):
            call()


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


def test_numbered_series_keep_their_own_components_and_take_new_rows_as_fitted():
    model = tvp.MultivariateStructural("y ~ 1", tvp.SharedLevel(), by="shop", own_components={2: [tvp.Seasonal(4)]})
    stored = tvp.model_from_config(json.loads(json.dumps(model.to_config())))
    numbered = shops().replace({"west": 1, "east": 2, "north": 3}).astype({"shop": int})
    history, later = (rows.set_index("shop", append=True) for rows in split(numbered))
    bound = stored._bind(history)
    assert "seasonal_4" in bound.series[2].coordinates["component"]
    assert len(stored._bind(appended(bound.table, later)).index) == 43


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
    stored = tvp.load(Path(__file__).parent.parent / "stored/format_1/var.nc")
    assert stored.model.impact_shrinkage is None
    assert all((own.impact_scale == 1).all() for own in stored._bound.series.values())
