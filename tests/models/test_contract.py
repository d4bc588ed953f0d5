"""What every sampled model in the zoo must do."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import yaml
from monte_carlo import assert_same_posterior
from numpyro import handlers
from structural_cases import NEW_YEAR, daily_table

import tvp_models as tvp
from tvp_models.observation.counts import CountFamily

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
SLAB = tvp.SpikeSlab(information_weight=0.1)
DAILY = {
    "structural": tvp.Structural(
        "y ~ x + z", [tvp.LocalLinearTrend(), tvp.Seasonal(7), tvp.RegressionHoliday(NEW_YEAR)]
    ),
    "structural, Student": tvp.Structural(
        "y ~ lag(y)",
        [
            tvp.SemilocalLinearTrend(),
            tvp.MonthlyCycle(),
            tvp.Trigonometric(7, [1]),
            tvp.DynamicRegression("x + z", tvp.HierarchicalSdPrior()),
            tvp.HierarchicalHoliday(NEW_YEAR),
        ],
        family=tvp.StudentT(df_range=(3, 30)),
        regression_prior=tvp.Horseshoe(),
    ),
    "structural, SV": tvp.Structural(
        "y ~ 1",
        [
            tvp.StudentLinearTrend(),
            tvp.SparseAutoregressive(2),
            tvp.Trigonometric(7, [1], harmonic=False),
            tvp.RandomWalkHoliday("NewYearsDay"),
        ],
        volatility=SV,
    ),
    "binomial": tvp.Structural("y ~ x + z", [tvp.LocalLevel()], family=tvp.Binomial("n"), regression_prior=SLAB),
    "Poisson": tvp.Structural(
        "y ~ 1",
        [tvp.StaticIntercept(), tvp.Autoregressive(), tvp.DynamicRegression("x", lags=1)],
        family=tvp.Poisson("n"),
    ),
    "negative binomial regression": tvp.TVPRegression("y ~ x", prior=tvp.Lasso(), family=tvp.NegativeBinomial("n")),
}
MODELS |= DAILY
QUICK = ("regression", "TVP-SVM", "random walk", "structural", "binomial")

pytestmark = pytest.mark.filterwarnings("ignore:.*forecast paths explode")


def is_count(model):
    return isinstance(getattr(model, "family", None), CountFamily)


def rows_for(model):
    """The history and three later rows, with y in the first column."""
    table = daily_table(53, is_count(model)) if model in DAILY.values() else tvp.datasets.us_macro()[["infl"]][110:163]
    return table[:50], table[50:]


@pytest.fixture(scope="module", params=[pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in MODELS])
def fit(request, quick_fit):
    model = MODELS[request.param]
    return quick_fit(model, rows_for(model)[0], draws=500, warmup=300, thin=2)


@pytest.fixture
def history(fit):
    return rows_for(fit.model)[0]


@pytest.fixture
def later(fit):
    return rows_for(fit.model)[1]


@pytest.mark.parametrize("name", MODELS)
def test_yaml_round_trip(name):
    rebuilt = tvp.model_from_config(yaml.safe_load(yaml.safe_dump(MODELS[name].to_config())))
    assert rebuilt == MODELS[name] == eval(repr(rebuilt), {name: getattr(tvp, name) for name in tvp.__all__})
    assert hash(rebuilt) == hash(MODELS[name])


def test_posterior_is_labelled_and_finite(fit, history):
    path, own = ("contribution", "component") if isinstance(fit.model, tvp.Structural) else ("beta", "term")
    assert fit.posterior[path].dims == ("chain", "draw", own, "time")
    assert set(fit.posterior.dims) == set(fit.posterior.indexes)
    assert fit.posterior.indexes["time"][-1] == history.index[-1]
    assert all(np.isfinite(variable).all() for variable in fit.posterior.values())
    assert np.isfinite(fit.summary()[["mean", "sd", "median", "hpd_lower", "hpd_upper"]]).all(axis=None)
    assert type(fit.model).__name__ in repr(fit)


def test_fitted_and_residuals_add_up_to_y(fit, history):
    total = fit.fitted()["mean"] + fit.residuals()["mean"]
    np.testing.assert_allclose(total, history.iloc[:, 0].loc[total.index], atol=1e-9)


def test_one_step_errors_are_standard_or_refused_by_name(fit):
    if is_count(fit.model):
        with pytest.raises(tvp.ConfigError, match=type(fit.model.family).__name__):
            fit.prediction_errors()
        return
    errors = fit.prediction_errors(standardize=True).query("not diffuse")
    # A mean of at least 30 squares of standard normals, each with the variance 2.
    assert (errors["mean"] ** 2 + errors["sd"] ** 2).mean() == pytest.approx(1, abs=3 * np.sqrt(2 / 30))


def test_every_plot_draws(fit, later):
    for figure in (*map(fit.plot, fit.plot_kinds), fit.forecast(data=later).plot()):
        figure.canvas.draw()
        assert all(axes.has_data() for axes in figure.axes)
        plt.close(figure)


def test_forecast_draws_and_density_and_score_tell_one_story(fit, later):
    forecast = fit.forecast(data=later)
    assert forecast.draws.dims == ("chain", "draw", "time")
    assert forecast.summary().index.equals(later.index)
    for step, date in enumerate(later.index):
        draws = forecast.draws[..., step].to_numpy()
        low, high = np.quantile(draws, [0.25, 0.75], method="nearest")
        grid = np.arange(low, high + 1) if is_count(fit.model) else np.linspace(low, high, 50)
        density = forecast.density(grid)[date]
        mass = density.sum() if is_count(fit.model) else np.trapezoid(density, grid)
        assert mass == pytest.approx(((low <= draws) & (draws <= high)).mean(), abs=4 * 0.5 / np.sqrt(1000))
    # Each is a mean over 1,000 draws of densities whose sd is below their mean.
    first = forecast.log_density(later.iloc[:, 0]).iloc[0]
    assert fit.lpds(later).iloc[0] == pytest.approx(first, abs=4 * np.sqrt(2e-3))


def test_a_forecast_for_a_date_is_that_period_of_the_whole(fit, later):
    whole, last = fit.forecast(data=later), fit.forecast(data=later, dates=later.index[-1:])
    xr.testing.assert_identical(last.draws, whole.draws[..., -1:])
    assert last.log_density(1).item() == pytest.approx(whole.log_density(1).iloc[-1])


def test_later_rows_change_no_earlier_score(fit, later):
    changed = later.copy()
    changed.iloc[2, 0] = 0 if later.iloc[2, 0] else 1
    np.testing.assert_array_equal(fit.lpds(later) == fit.lpds(changed), [True, True, False])


def test_a_loaded_fit_is_the_same_fit(fit, later, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    xr.testing.assert_identical(loaded.forecast(data=later).draws, fit.forecast(data=later).draws)
    assert loaded.forecast(data=later).summary().equals(fit.forecast(data=later).summary())


def test_units_do_not_matter(fit, history, later, quick_fit):
    """Powers of two rescale without rounding, so the very same chain must come back. Counts have no units."""
    unit = 1 if is_count(fit.model) else 2.0**-20
    units = [{"n": 1, "x": 2.0**20, "z": 2.0**-10}.get(name, unit) for name in history]
    other = quick_fit(fit.model, history * units, draws=500, warmup=300, thin=2)
    np.testing.assert_allclose(other.fitted(), fit.fitted() * unit, rtol=1e-7, atol=1e-9 * unit)
    forecast = other.forecast(data=later * units).draws
    np.testing.assert_allclose(forecast, fit.forecast(data=later).draws * unit, rtol=1e-6)
    np.testing.assert_allclose(other.lpds(later * units), fit.lpds(later) - np.log(unit), rtol=1e-6)


def test_simulated_data_suit_the_model(fit, history):
    keywords = {"beta_mean": 0.2, "theta": 1e-6} if isinstance(fit.model, tvp.TVPRegression) else {}
    rows = history.index if isinstance(fit.model, tvp.Structural) else 30
    data, truth = fit.model.simulate(rows, seed=1, **keywords)
    assert len(fit.model._bind(data).design.index) == (rows if np.isscalar(rows) else fit.posterior.sizes["time"])
    assert all(truth[name].dims == fit.posterior[name].dims[2:] for name in truth)
    assert data.equals(fit.model.simulate(rows, seed=1, **keywords).data)


def test_the_program_has_the_posteriors_variables(fit, history, x64):
    start = handlers.substitute(fit.model.program(history, marginalize=False), substitute_fn=at_one_tenth)

    @jax.jit
    def traced():
        sites = handlers.trace(start).get_trace()
        return {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}, sites["y"][
            "value"
        ]

    variables, y = traced()
    shapes = {name: variable.shape[2:] for name, variable in fit.posterior.items()}
    assert {name: value.shape for name, value in variables.items()} == shapes
    np.testing.assert_allclose(y, history.iloc[-fit.posterior.sizes["time"] :, 0])


def at_one_tenth(site):
    return np.full(site["fn"].shape(), 0.1) if site["type"] == "sample" and not site["is_observed"] else None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dynamic horseshoe", "dynamic triple gamma", "random walk", "structural", "binomial"])
def test_nuts_agrees_with_gibbs(name, quick_fit):
    history = rows_for(MODELS[name])[0]
    gibbs = quick_fit(MODELS[name], history, draws=2000, warmup=500, thin=3).posterior
    nuts = quick_fit(MODELS[name], history, draws=1000, warmup=500, sampler="nuts").posterior
    assert_same_posterior(gibbs, nuts, [name for name in gibbs if gibbs[name].std() > 0 and name != "drift_sd"])
