"""What every sampled model in the zoo must do."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import yaml
from monte_carlo import assert_same_posterior
from numpyro import handlers

import tvp_models as tvp

FORMULA = "infl ~ lag(infl)"
SV = tvp.StochasticVolatility()
MODELS = {
    "regression": tvp.TVPRegression(FORMULA),
    "regression, SV": tvp.TVPRegression(FORMULA, prior=tvp.TripleGamma(), volatility=SV),
    "static horseshoe": tvp.TVPRegression(FORMULA, prior=tvp.StaticHorseshoe(), volatility=SV),
    "dynamic horseshoe": tvp.TVPRegression(FORMULA, prior=tvp.DynamicHorseshoe()),
    "dynamic triple gamma": tvp.TVPRegression(FORMULA, prior=tvp.DynamicTripleGamma(tail=(1, 2))),
    "dynamic triple gamma, iid": tvp.TVPRegression(FORMULA, prior=tvp.DynamicTripleGamma(iid=True), volatility=SV),
    "TVP-SVM": tvp.SVInMean(FORMULA),
    "UC-SVM": tvp.SVInMean("infl ~ 1", shrinkage=tvp.DynamicHorseshoe(rho=0.5)),
    "UC-SV": tvp.SVInMean("infl ~ 1", shrinkage="none", in_mean=False),
    "random walk": tvp.RandomWalk("infl ~ 1"),
}
QUICK = ("regression", "dynamic horseshoe", "TVP-SVM", "random walk")
HISTORY, LATER = (tvp.datasets.us_macro()[["infl"]].iloc[rows] for rows in (slice(110, 160), slice(160, 163)))

pytestmark = pytest.mark.filterwarnings("ignore:.*forecast paths explode")


@pytest.fixture(scope="module", params=[pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in MODELS])
def fit(request, quick_fit):
    return quick_fit(MODELS[request.param], HISTORY, draws=500, warmup=300, thin=2)


@pytest.mark.parametrize("name", MODELS)
def test_yaml_round_trip(name):
    rebuilt = tvp.model_from_config(yaml.safe_load(yaml.safe_dump(MODELS[name].to_config())))
    assert rebuilt == MODELS[name] == eval(repr(rebuilt), {name: getattr(tvp, name) for name in tvp.__all__})
    assert hash(rebuilt) == hash(MODELS[name])


def test_posterior_is_labelled_and_finite(fit):
    assert fit.posterior["beta"].dims == ("chain", "draw", "term", "time")
    assert fit.posterior.indexes["time"][-1] == HISTORY.index[-1]
    assert all(np.isfinite(variable).all() for variable in fit.posterior.values())
    assert np.isfinite(fit.summary()[["mean", "sd", "median", "hpd_lower", "hpd_upper"]]).all(axis=None)
    assert type(fit.model).__name__ in repr(fit)


def test_fitted_and_residuals_add_up_to_y(fit):
    total = fit.fitted()["mean"] + fit.residuals()["mean"]
    np.testing.assert_allclose(total, HISTORY["infl"].loc[total.index], atol=1e-9)


def test_every_plot_draws(fit):
    for figure in (*map(fit.plot, fit.plot_kinds), fit.forecast(2).plot()):
        figure.canvas.draw()
        assert all(axes.has_data() for axes in figure.axes)
        plt.close(figure)


def test_forecast_draws_and_density_and_score_tell_one_story(fit):
    forecast = fit.forecast(3)
    assert forecast.draws.dims == ("chain", "draw", "time")
    assert forecast.summary().index.equals(LATER.index)
    for step, date in enumerate(LATER.index):
        grid = np.linspace(*forecast.draws[..., step].quantile([0.25, 0.75]).to_numpy(), 50)
        mass = np.trapezoid(forecast.density(grid)[date], grid)
        assert mass == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(1000))
    # Each is a mean over 1,000 draws of densities whose sd is below their mean.
    assert fit.lpds(LATER).iloc[0] == pytest.approx(forecast.log_density(LATER["infl"]).iloc[0], abs=4 * np.sqrt(2e-3))


def test_later_rows_change_no_earlier_score(fit):
    changed = LATER.assign(infl=LATER["infl"] + [0, 0, 3])
    np.testing.assert_array_equal(fit.lpds(LATER) == fit.lpds(changed), [True, True, False])


def test_a_loaded_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    xr.testing.assert_identical(loaded.forecast(2).draws, fit.forecast(2).draws)
    assert loaded.forecast(2).summary().equals(fit.forecast(2).summary())


def test_units_do_not_matter(fit, quick_fit):
    """A power of two rescales without rounding, so the very same chain must come back."""
    unit = 2.0**-20
    small = quick_fit(fit.model, HISTORY * unit, draws=500, warmup=300, thin=2)
    np.testing.assert_allclose(small.fitted(), fit.fitted() * unit, rtol=1e-9, atol=1e-12 * unit)
    np.testing.assert_allclose(small.forecast(2).draws, fit.forecast(2).draws * unit, rtol=1e-6)
    np.testing.assert_allclose(small.lpds(LATER * unit), fit.lpds(LATER) - np.log(unit), rtol=1e-6)


def test_simulated_data_suit_the_model(fit):
    keywords = {"beta_mean": 0.2, "theta": 1e-6} if isinstance(fit.model, tvp.TVPRegression) else {}
    data, truth = fit.model.simulate(30, seed=1, **keywords)
    assert len(fit.model._prepare(data).design.index) == 30
    assert set(truth) <= set(fit.posterior)
    assert data.equals(fit.model.simulate(30, seed=1, **keywords).data)


def test_the_program_has_the_posteriors_variables(fit, x64):
    start = handlers.substitute(fit.model.program(HISTORY, marginalize=False), substitute_fn=at_one_tenth)
    sites = handlers.trace(start).get_trace()
    shapes = {name: np.shape(site["value"]) for name, site in sites.items() if site["type"] == "deterministic"}
    assert shapes == {name: variable.shape[2:] for name, variable in fit.posterior.items()}
    np.testing.assert_allclose(sites["y"]["value"], HISTORY["infl"].iloc[-fit.posterior.sizes["time"] :])


def at_one_tenth(site):
    return np.full(site["fn"].shape(), 0.1) if site["type"] == "sample" and not site["is_observed"] else None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regression, SV", "dynamic horseshoe", "dynamic triple gamma", "random walk"])
def test_nuts_agrees_with_gibbs(name, quick_fit):
    gibbs = quick_fit(MODELS[name], HISTORY, draws=2000, warmup=500, thin=3).posterior
    nuts = quick_fit(MODELS[name], HISTORY, draws=1000, warmup=500, sampler="nuts").posterior
    assert_same_posterior(gibbs, nuts, [name for name in gibbs if gibbs[name].std() > 0 and name != "drift_sd"])
