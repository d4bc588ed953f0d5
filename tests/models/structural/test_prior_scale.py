"""The default priors leave the finding to the data, and a model that is too large is refused."""

import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive
from regression_cases import assert_normal_moments
from scipy import stats

import tvp_models as tvp

LEVEL = [tvp.LocalLevel()]
RUN = {"chains": 2, "draws": 500, "warmup": None, "thin": None}
EVE = tvp.FixedDateHoliday("Eve", 12, 24, before=0, after=0)
OTHERS = [tvp.FixedDateHoliday(f"Day {month}", month, 1, before=0, after=0) for month in (3, 6)]

pytestmark = pytest.mark.unoptimised


def walk_with_regressors(rows=32):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    return data.assign(y=data["x"] + rng.normal(size=rows).cumsum())


@pytest.mark.slow
def test_each_sd_follows_the_changes(x64):
    y = pd.Series(np.random.default_rng(0).normal(5, 1, 32).cumsum(), name="y")
    program = tvp.Structural("y ~ 1", LEVEL).program(y.to_frame())
    draws = jax.jit(lambda key: Predictive(program, num_samples=4000, parallel=True)(key, observed=False))(
        jax.random.key(1)
    )
    units = 0.5 * y.diff().std(ddof=0), (y.diff() ** 2).mean() ** 0.5
    for sd, unit in zip((draws["sigma_obs"], draws["sigma_state"][:, 0]), units, strict=True):
        assert stats.kstest(np.arcsinh(sd / unit), stats.halfnorm.cdf).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("steepness", [0, 100])
def test_a_trending_regressor_forces_no_noise(steepness, quick_fit):
    rng = np.random.default_rng(0)
    data = walk_with_regressors().assign(z=lambda rows: steepness * np.arange(32) + rows["z"])
    data["y"] = 2 * data["z"] + rng.normal(0, 0.1, 32)
    fit = quick_fit(tvp.Structural("y ~ x + z", LEVEL), data, **RUN)
    sd = fit.posterior["sigma_obs"]
    assert abs(sd.mean() - 0.1) < 3 * sd.std() < 0.1


@pytest.mark.slow
def test_a_rare_large_effect_and_offsetting_ones_are_not_shrunk(quick_fit):
    data, noise = walk_with_regressors(), np.random.default_rng(1).normal(size=32)
    rare = data.assign(z=1.0 * (data.index == 0), y=lambda rows: 500 * rows["z"] + noise)
    close = data.assign(z=data["x"] + 0.05 * data["z"], y=lambda rows: 100 * (rows["z"] - rows["x"]) + noise)
    for rows, effect in (rare, 500), (close, 100):
        found = quick_fit(tvp.Structural("y ~ x + z", LEVEL), rows, **RUN).coefficients().loc["z"]
        assert abs(found["mean"] - effect) < 3 * found["sd"] < 0.2 * effect


@pytest.mark.slow
@pytest.mark.parametrize(
    "holiday", [tvp.RegressionHoliday(EVE), tvp.RandomWalkHoliday(EVE), tvp.HierarchicalHoliday([EVE, *OTHERS])]
)
def test_a_holiday_keeps_its_effect_even_in_the_first_row(holiday, quick_fit):
    days = pd.date_range("2021-12-24", "2023-12-20")
    y = 100 + np.random.default_rng(1).normal(size=len(days)) + 20 * ((days.month == 12) & (days.day == 24))
    fit = quick_fit(tvp.Structural("y ~ 1", [*LEVEL, holiday]), pd.DataFrame({"y": y}, days), **RUN)
    effect = fit.posterior[holiday.coefficient_name][..., 0]
    assert abs(effect.mean() - 20) < 3 * effect.std() < 3.5


@pytest.mark.parametrize(
    "model",
    [
        tvp.Structural("y ~ x + z", LEVEL),
        pytest.param(
            tvp.Structural(
                "y ~ x + z",
                [*LEVEL, tvp.DynamicRegression("z", tvp.DynamicHorseshoe())],
                regression_prior=tvp.Horseshoe(),
                prior_scale="level",
            ),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_regressor_that_never_varied_is_named_and_has_no_effect(model, quick_fit):
    data = walk_with_regressors().assign(z=0.3)
    data.loc[5, ["y", "z"]] = np.nan, 7  # it varies only where y is missing
    with pytest.warns(tvp.TVPWarning, match="effect of 'z', which never varied"):
        fit = quick_fit(model, data, draws=20, warmup=0)
    usual, changed = (fit.forecast(data=pd.DataFrame({"x": 0.0, "z": z}, [32, 33])) for z in (0.3, 1e6))
    assert np.isfinite(usual.draws).all()
    np.testing.assert_array_equal(changed.draws, usual.draws)
    np.testing.assert_array_equal(changed.log_density(0), usual.log_density(0))


@pytest.mark.slow
def test_a_regressor_that_never_varied_keeps_a_prior_in_the_datas_units(quick_fit):
    model = tvp.Structural("y ~ z", LEVEL, regression_prior=tvp.Normal(2, 0.1))
    with pytest.warns(tvp.TVPWarning, match="never varied"):
        fit = quick_fit(model, walk_with_regressors().assign(z=0.3), draws=200, warmup=0)
    usual, changed = (fit.forecast(data=pd.DataFrame({"z": [z]}, [32])).draws for z in (0.3, 1.3))
    assert_normal_moments(changed - usual, 2, 0.1)


def test_a_mixed_model_learns_from_a_regressor_that_varies_only_within_periods():
    days = pd.date_range("2024-01-01", periods=42)
    y = pd.Series(np.arange(42.0), days).where(days.day_of_week == 6)
    data = pd.DataFrame({"y": y, "sale": 1.0 * (days == days[8]), "flat": 2.0})
    notes = tvp.MixedFrequency("y ~ sale + flat", LEVEL, "week").bind(data).notes
    assert [note for note in notes if "'flat'" in note and "sale" not in note]


@pytest.mark.parametrize(
    ("rows", "parts", "message"),
    [
        (50, [tvp.Trigonometric(8760, list(range(1, 4001)))], "8,001 states.*limit is 1,000"),
        (50, [tvp.Seasonal(400), tvp.Seasonal(365), tvp.Seasonal(300)], "1,063 states"),
        (70_000, [tvp.Seasonal(400)], "62,500 rows, but there are 70,000. Resample"),
        (20_000, [tvp.Autoregressive(60)], "but there are 20,000"),
    ],
)
def test_a_model_that_is_too_large_is_refused_before_its_arrays_exist(rows, parts, message):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=rows)})
    tracemalloc.start()
    try:
        with pytest.raises(tvp.ConfigError, match=message):
            tvp.Structural("y ~ 1", [*LEVEL, *parts]).fit(data)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_automatic_forecasts_refuse_too_many_rows():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=100_001)})
    with pytest.raises(tvp.DataError, match=r"at most 100,000 rows.*Resample"):
        tvp.AutoStructural("y ~ 1").fit(data)


def test_an_unknown_prior_scale_is_refused():
    with pytest.raises(tvp.ConfigError, match="prior_scale"):
        tvp.Structural("y ~ 1", LEVEL, prior_scale="bsts")
