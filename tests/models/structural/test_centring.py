"""A regressor's origin changes no answer."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from structural_cases import daily_table

import tvp_models as tvp

pytestmark = pytest.mark.unoptimised

LEVEL, SLOW = [tvp.LocalLevel()], pytest.mark.slow
SHIFT = {"x": 4096.0, "z": -64.0}
PLAIN = tvp.Structural("y ~ x + z", LEVEL)


def table(counts=False):
    """Rounded to binary fractions, so that a shift is exact."""
    return (daily_table(35, counts)[["y", "x", "z"]] * 1024).round() / 1024


def shifted(data):
    return data.assign(**{name: data[name] + shift for name, shift in SHIFT.items()})


def weekly_totals():
    data = table()[1:]  # from a Monday
    return data.assign(y=data["y"].rolling(7).sum().where(data.index.day_of_week == 6))


def two_shops():
    return pd.concat([table().assign(shop="a"), table().assign(shop="b", y=lambda rows: rows["y"] * rows["z"])])


CASES = {
    "level": (PLAIN, table()),
    "intercept": (tvp.Structural("y ~ x + z", [tvp.Autoregressive()], regression_prior=tvp.Horseshoe()), table()),
    "dynamic": (tvp.Structural("y ~ z", [*LEVEL, tvp.DynamicRegression("x")], family=tvp.StudentT(5)), table()),
    "counts": (
        tvp.Structural("y ~ x + z", LEVEL, family=tvp.Poisson(), regression_prior=tvp.Normal(0, 1)),
        table(True),
    ),
    "mixed": (tvp.MixedFrequency("y ~ x + z", LEVEL, "week"), weekly_totals()),
    "factors": (tvp.MultivariateStructural("y ~ x + z", [tvp.SharedLevel(), *LEVEL], by="shop"), two_shops()),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[] if name == "level" else SLOW) for name in CASES])
def test_a_shift_changes_no_slope_no_fitted_value_and_no_forecast(name, quick_fit):
    """32 rows are fitted, so the means are exact too, and the same chain must come back."""
    model, data = CASES[name]
    cut = data.index.unique()[-4 if name != "mixed" else -3]
    fits = [quick_fit(model, rows[rows.index <= cut], draws=20, warmup=0) for rows in (data, shifted(data))]
    forecasts = [
        fit.forecast(data=rows[rows.index > cut]) for fit, rows in zip(fits, (data, shifted(data)), strict=True)
    ]
    slopes = [fit.posterior["coefficient"].drop_sel(term="Intercept", errors="ignore") for fit in fits]
    np.testing.assert_allclose(*slopes, atol=1e-6)
    np.testing.assert_allclose(*(fit.fitted() for fit in fits), atol=1e-6)
    np.testing.assert_allclose(*(forecast.draws for forecast in forecasts), atol=1e-6)
    np.testing.assert_allclose(*(forecast.summary() for forecast in forecasts), atol=1e-6)


@pytest.mark.parametrize("name", ["level", pytest.param("intercept", marks=SLOW), pytest.param("dynamic", marks=SLOW)])
def test_results_are_those_of_the_regressors_as_given(name, quick_fit):
    model, data = CASES[name][0], shifted(table())[:32]
    posterior = quick_fit(model, data, draws=20, warmup=0).posterior
    x = data.assign(Intercept=1.0)[posterior.indexes["term"]].to_numpy()
    parts = posterior["contribution"]
    np.testing.assert_allclose(parts.sel(component="regression"), posterior["coefficient"].to_numpy() @ x.T, atol=1e-8)
    np.testing.assert_allclose(parts.sum("component"), posterior["fitted"], atol=1e-8)
    if name == "dynamic":
        paths = posterior["dynamic_coefficient"][:, :, 0]
        np.testing.assert_allclose(parts.sel(component="dynamic"), paths * data["x"].to_numpy(), atol=1e-8)


@pytest.mark.slow
def test_controls_far_from_zero_are_kept_and_show_no_effect_where_there_is_none():
    rng = np.random.default_rng(0)
    shared = rng.normal(-1, 1.5, 47).cumsum()
    data = pd.DataFrame({name: 300 + shared + rng.normal(0, 0.7, 47) for name in ("y", "x", "z")})
    impact = tvp.causal_impact(PLAIN, data, start=32, chains=2, seed=1, progress=False)
    total = impact.fit.posterior["coefficient"].sum("term")
    assert abs(total.mean() - 1) < 3 * total.std() < 0.2
    assert not impact.significant


def test_only_the_rows_with_an_observed_y_give_the_centre():
    data = shifted(table())
    data.loc[data.index[32] :, ["y", "x"]] = np.nan, 1e6
    np.testing.assert_array_equal(PLAIN.bind(data).centre, data[["x", "z"]][:32].mean())


def test_a_forecast_from_another_history_keeps_the_fitted_centre(quick_fit):
    data = shifted(table())
    fit, later = quick_fit(PLAIN, data[:32], draws=20, warmup=0), data[32:]
    assert fit.bound.on_other_rows(data[16:32]).centre is fit.bound.centre
    whole, other = fit.forecast(data=later), fit.forecast(data=later, history=data[:32])
    np.testing.assert_allclose(other.log_density(0), whole.log_density(0))


def test_without_a_level_or_an_intercept_nothing_is_centred():
    assert not tvp.Structural("y ~ 0 + x", [tvp.Autoregressive()]).bind(shifted(table())).centre.any()


def test_the_program_on_arrays_is_centred_too(x64):
    y, near, far = table()["y"].to_numpy(), *(data[["x", "z"]].to_numpy() for data in (table(), shifted(table())))

    @functools.partial(jax.jit, static_argnames="center")
    def density(x, **keywords):
        program = handlers.substitute(tvp.programs.structural, substitute_fn=ones)
        total, sites = log_density(
            program, (LEVEL, y), {"x": x, "marginalize": True, "prior_scale": "level"} | keywords, {}
        )
        return total, sites["sigma_obs"]["value"], sites["sigma_state"]["value"][0]

    def ones(site):
        return np.ones(site["fn"].shape(), int) if site["type"] == "sample" and not site["is_observed"] else None

    def dense(x, sigma, walk):
        rows, gram = np.arange(len(y)), x.T @ x / len(y)
        slab = x @ np.linalg.solve(0.01 * (gram + np.diag(np.diag(gram))) / 2, x.T)
        covariance = y.var(ddof=1) + walk**2 * np.minimum.outer(rows, rows) + sigma**2 * (np.eye(len(y)) + slab)
        return stats.multivariate_normal.logpdf(y - y[0], cov=covariance)

    assert density(far)[0].item() == pytest.approx(density(near)[0].item(), rel=1e-9)
    (moved, *sds), (unmoved, *_) = (map(float, density(x, center=False)) for x in (far, near))
    assert abs(moved - unmoved) > 1
    assert moved - unmoved == pytest.approx(dense(far, *sds) - dense(near, *sds), rel=1e-6)
