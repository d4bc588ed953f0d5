"""At default settings, rescaling or shifting y or a signal changes an answer of a signal model only by its units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from signal_oracle import panel

import tvp_models as tvp

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
AHEAD = 4  # the last rows have no target

pytestmark = pytest.mark.unoptimised


def tables(seed):
    """The same data in two systems of units, with the origin and the unit of y in the second.

    x0 stands still at first, x1 starts late, x2 has gaps, x3 ends early, x4 never moves, and f0 forecasts y.
    """
    rng = np.random.default_rng(seed)
    data = panel(rng, rows=80, ragged=True).assign(x4=rng.normal())
    data.iloc[: rng.integers(20, 50), 1] = rng.choice([0, 0.1])
    data.iloc[-AHEAD:, 0] = np.nan
    units = pd.Series(10 ** rng.uniform(-6, 6, data.shape[1]) * rng.choice([-1, 1], data.shape[1]), data.columns)
    origins = units * rng.choice([-1, 1], data.shape[1]) * 10 ** rng.uniform(0, 4, data.shape[1])
    units[["y", "f0"]], origins["f0"] = abs(units["y"]), origins["y"]
    return data, origins + units * data, origins["y"], units["y"]


def assert_same_but_for_units(fit, moved, origin, unit):
    assert_allclose((moved.forecasts["mean"] - origin) / unit, fit.forecasts["mean"], rtol=0, atol=1e-8)
    assert_allclose(moved.forecasts["variance"] / unit**2, fit.forecasts["variance"], rtol=1e-6)
    assert_allclose(moved.summary()["crps"] / unit, fit.summary()["crps"], rtol=1e-6)
    ends = [each.forecast().total().summary()[["lower", "upper"]] for each in (fit, moved)]
    assert_allclose((ends[1] - AHEAD * origin) / unit, ends[0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_tvc(seed):
    data, other, origin, unit = tables(seed)
    fit, moved = (tvp.TVC("y", forecasts=["f0"]).fit(table) for table in (data, other))
    assert_allclose((moved.means - origin) / unit, fit.means, rtol=0, atol=1e-8)
    assert_allclose(moved.variances / unit**2, fit.variances, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("horizon", [1, 3])
def test_stsc(seed, horizon):
    data, other, origin, unit = tables(seed)
    fit, moved = (tvp.STSC("y", forecasts=["f0"], horizon=horizon).fit(table) for table in (data, other))
    assert_same_but_for_units(fit, moved, origin, unit)
    pd.testing.assert_frame_equal(moved.selected, fit.selected)
    pd.testing.assert_frame_equal(moved.forecasts[["gamma", "psi"]], fit.forecasts[["gamma", "psi"]])


@pytest.mark.parametrize("seed", SEEDS)
def test_dsc(seed):
    data, _, origin, unit = tables(seed)
    table = tvp.TVC("y", forecasts=["f0"]).fit(data).forecasts.drop(columns="look_ahead")
    is_variance = table.columns.str.endswith("_variance")
    other = table * np.where(is_variance, unit**2, unit) + np.where(is_variance, 0, origin)
    fit, moved = tvp.DSC().fit(table), tvp.DSC().fit(other)
    assert_same_but_for_units(fit, moved, origin, unit)
    pd.testing.assert_frame_equal(moved.selected, fit.selected)


@pytest.mark.parametrize("seed", SEEDS)
def test_rolling_ar(seed):
    data, other, origin, unit = tables(seed)
    assert_same_but_for_units(tvp.RollingAR("y").fit(data), tvp.RollingAR("y").fit(other), origin, unit)
