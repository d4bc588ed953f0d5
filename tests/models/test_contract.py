"""What every model in the zoo must do."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from model_cases import AUTO, CASES, JOINT, MIXED, SAMPLED, SIGNAL, SINGLE, is_count
from monte_carlo import assert_same_posterior
from numpyro import handlers

import tvp_models as tvp
from tvp_models.command import files, report

QUICK = ("regression", "TVP-SVM", "random walk", "structural", "mixed", "VAR", "factors", *AUTO, *SIGNAL)
FORECASTING = [name for name in CASES if name != "TVC"]

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*forecast paths explode", "ignore::tvp_models.ConvergenceWarning"),
    pytest.mark.unoptimised,
]


def each(names, quick=QUICK):
    """With a module's scope, the tests of one model run in a row, and so on one worker."""
    cases = [pytest.param(name, marks=[] if name in quick else pytest.mark.slow) for name in names]
    return pytest.mark.parametrize("name", cases, scope="module")


@pytest.fixture
def fit(name, fitted):
    return fitted(name)


@pytest.fixture
def history(name):
    return CASES[name].history


@pytest.fixture
def later(name):
    return CASES[name].later


def wide(rows):
    return rows.pivot(columns="shop", values="y") if "shop" in rows else rows


def marginals(forecast):
    if isinstance(forecast, tvp.JointForecast):
        return [forecast[series] for series in forecast.draws.indexes["series"]]
    return [forecast]


def is_exported(value):
    return type(value).__name__ in tvp.__all__ and getattr(tvp, type(value).__name__) is type(value)


def test_every_exported_model_has_a_quick_case():
    exported = [getattr(tvp, name) for name in tvp.__all__]
    models = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, tvp.Model)}
    assert models - {tvp.Model} == {type(CASES[name].model) for name in QUICK}


@pytest.mark.parametrize(
    "model",
    [
        *(pytest.param(case.model, id=name) for name, case in CASES.items()),
        pytest.param(tvp.TVC("y"), id="TVC, defaults"),
        pytest.param(tvp.DSC(), id="DSC, defaults"),
    ],
)
def test_yaml_round_trip(model):
    rebuilt = tvp.model_from_config(yaml.safe_load(yaml.safe_dump(model.to_config())))
    assert rebuilt == model == eval(repr(rebuilt), {name: getattr(tvp, name) for name in tvp.__all__})
    assert hash(rebuilt) == hash(model)


@each(CASES)
def test_a_fit_is_a_fit_of_an_exported_class_and_prints_its_model(fit):
    assert isinstance(fit, tvp.Fit) and is_exported(fit)
    assert type(fit.model).__name__ in repr(fit)


@each(FORECASTING)
def test_a_forecast_is_a_forecast_of_an_exported_class(name, fit, later):
    forecast = fit.forecast(data=later)
    assert isinstance(forecast, tvp.JointForecast) == (name in JOINT)
    for own in forecast, *marginals(forecast), *([fit.nowcast(data=later)] if name in MIXED else []):
        assert isinstance(own, tvp.Forecast) and is_exported(own)


@each(SAMPLED)
def test_posterior_is_labelled_and_finite(name, fit, history):
    if name not in JOINT:
        path, own = ("contribution", "component") if hasattr(fit, "components") else ("beta", "term")
        assert fit.posterior[path].dims == ("chain", "draw", own, "time")
    assert set(fit.posterior.dims) == set(fit.posterior.indexes)
    assert fit.posterior.indexes["time"][-1] == history.index.max()
    assert all(np.isfinite(variable).all() for variable in fit.posterior.values())
    assert np.isfinite(fit.summary()[["mean", "sd", "median", "hpd_lower", "hpd_upper"]]).all(axis=None)


@each(JOINT)
def test_results_have_the_series_in_the_order_given(fit, history, later):
    names = list(history["shop"].unique() if "shop" in history else getattr(fit.model, "columns", history))
    assert list(fit.posterior.indexes["series"]) == list(fit.forecast(data=later).draws.indexes["series"]) == names
    assert fit.to_arviz(log_likelihood=False)["posterior_predictive"]["y"].dims == ("chain", "draw", "series", "time")
    assert len(fit.plot("fitted", series=names[1]).axes) == 1


@each(SIGNAL)
def test_a_fit_that_samples_nothing_says_so(name, fit, later):
    assert fit.seed is None and fit.converged
    assert fit.diagnostics().empty and list(fit.diagnostics()) == ["ess", "r_hat"]
    with pytest.raises(tvp.ConfigError, match=f"{name} samples nothing"):
        fit.to_arviz()
    if name == "RollingAR":  # which needs no signals
        return
    with pytest.raises(tvp.ConfigError, match="no single one" if name == "TVC" else "those of its signals"):
        fit.forecast(data=later, dates=later.index[-1:])


@each(SAMPLED)
def test_fitted_and_residuals_add_up_to_y(name, fit, history):
    total = fit.fitted()["mean"] + fit.residuals()["mean"]
    total = total.unstack("series") if name in JOINT else total.to_frame("infl" if "infl" in history else "y")
    assert len(total) == fit.posterior.sizes["time"]
    np.testing.assert_allclose(total, wide(history).loc[total.index, total.columns], atol=1e-9)
    draws = fit.residual_draws()
    assert draws.dims == ("chain", "draw", *["series"] * (name in JOINT), "time")
    np.testing.assert_allclose(draws.mean(["chain", "draw"]).to_numpy().ravel(), fit.residuals()["mean"], atol=1e-9)


@each(SAMPLED)
def test_one_step_errors_are_standard_or_refused_by_name(name, fit):
    if name in JOINT | AUTO or is_count(fit.model):
        cause = (
            type(fit.model.family).__name__ if is_count(fit.model) else f"{type(fit.model).__name__} has no one-step"
        )
        for call in fit.prediction_errors, fit.prediction_error_draws:
            with pytest.raises(tvp.ConfigError, match=cause):
                call()
        return
    errors, draws = fit.prediction_errors(standardize=True), fit.prediction_error_draws(standardize=True)
    np.testing.assert_allclose(draws.median(["chain", "draw"]), errors["median"])
    errors = errors[~draws["diffuse"].to_numpy()]
    # A mean of at least so many squares of standard normals, each with the variance 2.
    count = 20 if name in MIXED else 30
    assert (errors["mean"] ** 2 + errors["sd"] ** 2).mean() == pytest.approx(1, abs=3 * np.sqrt(2 / count))


@each(CASES, quick=("regression", "structural", *SIGNAL))
def test_every_plot_draws_and_is_in_the_report(name, fit, later, tmp_path, monkeypatch):
    def checked(figure, draw=report._png):
        assert all(axes.has_data() for axes in figure.axes)
        return draw(figure)

    monkeypatch.setattr(report, "_png", checked)
    forecast = fit.forecast(data=later) if name in FORECASTING else None
    report.write_report(fit, forecast, tmp_path, "title")
    assert all(axes.has_data() for axes in fit.plot(fit.plot_kinds[-1]).axes)
    assert {path.stem for path in tmp_path.glob("*.png")} == {*fit.plot_kinds, *(["forecast"] if forecast else [])}
    assert {path.name for path in tmp_path.iterdir()} <= set(files.FILES)


@each(FORECASTING)
def test_forecast_draws_and_density_tell_one_story(fit, later):
    for forecast in marginals(fit.forecast(data=later)):
        assert forecast.draws.dims == ("chain", "draw", "time")
        assert forecast.summary().index.equals(later.index.unique())
        for step, date in enumerate(later.index.unique()):
            draws = forecast.draws[..., step].to_numpy()
            low, high = np.quantile(draws, [0.25, 0.75], method="nearest")
            grid = np.arange(low, high + 1) if is_count(fit.model) else np.linspace(low, high, 50)
            density = forecast.density(grid)[date]
            mass = density.sum() if is_count(fit.model) else np.trapezoid(density, grid)
            assert mass == pytest.approx(((low <= draws) & (draws <= high)).mean(), abs=4 * 0.5 / np.sqrt(draws.size))


@each(FORECASTING)
@pytest.mark.filterwarnings("ignore:.*each period on its own", "ignore:A few extreme paths")
def test_a_forecast_adds_up_over_time_and_over_its_components(name, fit, later):
    forecast = fit.forecast(data=later)
    assert forecast.untransformed() is forecast
    np.testing.assert_allclose(forecast.total().draws[..., 0], forecast.draws.sum("time"))
    if name in SIGNAL:
        with pytest.raises(tvp.ConfigError, match="no components"):
            forecast.components()
        return
    assert forecast.components().index.names[-2] == "component"
    for own in marginals(forecast):
        signal, y = own.details.contributions.sum("component").to_numpy(), own.draws.to_numpy()
        if is_count(fit.model):
            np.testing.assert_allclose(signal.reshape(own.paths.shape), own.law.signal, atol=1e-9)
        else:  # what is left is noise, as likely positive as not wherever the signal lies
            for side in signal < np.median(signal, (0, 1)), signal > np.median(signal, (0, 1)):
                assert (y > signal)[side].mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(side.sum()))


@each([name for name in FORECASTING if name not in MIXED])  # whose scores are those of its nowcast
def test_the_first_score_is_the_forecasts_density(name, fit, later):
    y = wide(later) if name in JOINT else later.iloc[:, 0]
    rows = later.loc[later.index[:1]] if name in JOINT else later
    # For one series, each is a mean over 1,000 draws of densities whose sd is below their mean.
    error = 4 * np.sqrt(2e-3) if name in SINGLE | AUTO else None
    assert fit.lpds(rows).iloc[0] == pytest.approx(fit.forecast(data=later).log_density(y).iloc[0], abs=error)


@each(JOINT)
def test_a_joint_forecast_holds_those_of_its_series(fit, later):
    forecast, y, grid = fit.forecast(data=later), wide(later), [-1.0, 0.5, 4.0]
    density, names = forecast.density(grid), list(forecast.draws.indexes["series"])
    assert density.index.names == ["series", "y"] and forecast.exploded.index.names[0] == "series"
    for table in density, forecast.density(), forecast.exploded:
        assert list(table.index.unique("series")) == names
    for series in names:
        own, alone = forecast[series], y.where(np.broadcast_to(y.columns == series, y.shape))
        np.testing.assert_allclose(forecast.log_density(alone), own.log_density(y[series]))
        pd.testing.assert_frame_equal(density.loc[series], own.density(grid).rename_axis("y"))
        pd.testing.assert_series_equal(forecast.exploded.loc[series], own.exploded)


@each(["factors"])
@pytest.mark.parametrize("left", ["log(y)", "diff(y)"])
@pytest.mark.filterwarnings("ignore:A few extreme paths")
def test_several_series_keep_their_joint_density_when_untransformed(left, fit, later):
    rows = fit.data.assign(y=np.exp(fit.data["y"]))
    if left == "diff(y)":  # the same draws serve any left side that has the same values
        rows = pd.concat([fit.data.loc[fit.data.index[:1]].assign(y=0.0).rename(lambda date: date - 1), fit.data])
        rows["y"] = rows.groupby("shop", observed=True)["y"].cumsum()
    model = replace(fit.model, formula=f"{left} ~ x")
    forecast = type(fit)(model, rows, fit.posterior, fit.sample_stats, fit.settings).forecast(data=later)
    plain = forecast.untransformed()
    y = plain.summary()["median"].unstack("series")
    if left == "log(y)":
        np.testing.assert_allclose(plain.log_density(y), forecast.log_density(np.log(y)) - np.log(y).sum(axis=1))
    else:
        assert plain.log_density(y).iloc[0] == pytest.approx(forecast.log_density(y - wide(rows).iloc[-1]).iloc[0])
    np.testing.assert_allclose(plain.log_density(y[["east"]].reindex_like(y)), plain["east"].log_density(y["east"]))
    draws = plain["east"].draws[..., -1].to_numpy()
    grid = np.linspace(*np.quantile(draws, [0.25, 0.75]), 50)
    mass = np.trapezoid(plain["east"].density(grid).iloc[:, -1], grid)
    assert mass == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(draws.size))
    with pytest.raises(tvp.ConfigError, match="no joint density"):
        plain.total().log_density(y[-1:])


@each(SAMPLED)
def test_a_forecast_for_a_date_is_that_period_of_the_whole(fit, later):
    whole, last = fit.forecast(data=later), fit.forecast(data=later, dates=later.index[-1:])
    xr.testing.assert_identical(last.draws, whole.draws[..., -1:])
    for part, own in zip(marginals(last), marginals(whole), strict=True):
        assert part.log_density(1).item() == pytest.approx(own.log_density(1).iloc[-1])


@each([*SINGLE, *AUTO, "DSC", "STSC", "RollingAR"])
def test_later_rows_change_no_earlier_score(fit, later):
    changed = later.copy()
    changed.iloc[2, 0] = 0 if later.iloc[2, 0] else 1
    np.testing.assert_array_equal(fit.lpds(later) == fit.lpds(changed), [True, True, False])


@each(CASES)
def test_a_loaded_fit_is_the_same_fit(name, fit, later, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit) and loaded.model == fit.model
    if name in SAMPLED:
        xr.testing.assert_identical(loaded.posterior, fit.posterior)
    else:
        pd.testing.assert_frame_equal(loaded.forecasts, fit.forecasts, check_exact=True)
    if name in FORECASTING:
        first, second = (own.forecast(data=later) for own in (loaded, fit))
        xr.testing.assert_identical(first.draws, second.draws)
        assert first.summary().equals(second.summary())
    if name in MIXED:
        xr.testing.assert_identical(loaded.nowcast(2, later).draws, fit.nowcast(2, later).draws)


@pytest.mark.slow
@each(SINGLE | MIXED | AUTO)
def test_units_do_not_matter(name, fit, history, later, quick_fit):
    """Powers of two rescale without rounding, so the very same chain must come back. Counts have no units."""
    # The mixed case states its coefficient's prior, which holds only if x and y are rescaled alike.
    unit = 1 if is_count(fit.model) else 2.0**20 if name in MIXED else 2.0**-20
    units = [{"n": 1, "x": 2.0**20, "z": 2.0**-10}.get(column, unit) for column in history]
    other = quick_fit(fit.model, history * units, **CASES[name].settings)
    np.testing.assert_allclose(other.fitted(), fit.fitted() * unit, rtol=1e-7, atol=1e-9 * unit)
    forecast = other.forecast(data=later * units).draws
    np.testing.assert_allclose(forecast, fit.forecast(data=later).draws * unit, rtol=1e-6)
    np.testing.assert_allclose(other.lpds(later * units), fit.lpds(later) - np.log(unit), rtol=1e-6)
    if name in MIXED:
        np.testing.assert_allclose(other.fine(), fit.fine() * unit, rtol=1e-6)


@pytest.mark.slow
@each(JOINT)
def test_each_series_may_have_its_own_unit(name, fit, history, later, quick_fit):
    names = fit.posterior.indexes["series"]
    units = pd.Series(2.0 ** np.array([-20, 10, 0])[: len(names)], names)

    def rescaled(rows):
        return (
            rows.assign(y=rows["y"] * rows["shop"].map(units), x=rows["x"] * 8)
            if "shop" in rows
            else rows[names] * units
        )

    other = quick_fit(fit.model, rescaled(history), **CASES[name].settings)
    expected = fit.forecast(data=later).draws * units.to_numpy()[:, None]
    np.testing.assert_allclose(other.forecast(data=rescaled(later)).draws, expected, rtol=1e-6)


@pytest.mark.slow
@each([name for name, case in SAMPLED.items() if name not in AUTO and not getattr(case.model, "own_components", None)])
def test_simulated_data_suit_the_model(name, fit, history):
    keywords = {"beta_mean": 0.2, "theta": 1e-6} if isinstance(fit.model, tvp.TVPRegression) else {}
    rows = history.index if isinstance(fit, tvp.StructuralFit) else 30
    data, truth = fit.model.simulate(rows, seed=1, **keywords)
    assert len(fit.model.bind(data).index) == (rows if np.isscalar(rows) else fit.posterior.sizes["time"])
    assert all(truth[variable].dims == fit.posterior[variable].dims[2:] for variable in truth)
    assert data.equals(fit.model.simulate(rows, seed=1, **keywords).data)


@each(SAMPLED)
def test_the_program_has_the_posteriors_variables(name, fit, history, x64):
    fit = next(iter(fit.members.values())) if name in AUTO else fit
    history = fit.data if name in AUTO else history
    program = fit.model.program(history, marginalize=False)
    start, shapes = handlers.substitute(handlers.seed(program, 0), substitute_fn=at_one_tenth), {}

    @jax.jit
    def observed():
        sites = handlers.trace(start).get_trace(observed=name not in MIXED)  # exact totals can only be drawn
        shapes.update({key: site["value"].shape for key, site in sites.items() if site["type"] == "deterministic"})
        return sites["y"]["value"] if name in SINGLE else None

    y = observed()
    assert shapes == {key: variable.shape[2:] for key, variable in fit.posterior.items()}
    if name in SINGLE:
        np.testing.assert_allclose(y, history.iloc[-fit.posterior.sizes["time"] :, 0])


def at_one_tenth(site):
    return np.full(site["fn"].shape(), 0.1) if site["type"] == "sample" and not site["is_observed"] else None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dynamic horseshoe", "dynamic triple gamma", "random walk", "structural", "binomial"])
def test_nuts_agrees_with_gibbs(name, quick_fit):
    model, history = CASES[name][:2]
    gibbs = quick_fit(model, history, draws=2000, warmup=500, thin=3).posterior
    nuts = quick_fit(model, history, draws=1000, warmup=500, sampler="nuts").posterior
    assert_same_posterior(gibbs, nuts, [name for name in gibbs if gibbs[name].std() > 0 and name != "drift_sd"])
