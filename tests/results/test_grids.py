"""The default grid of a forecast's density."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tvp_models as tvp

LAWS = {
    "alike": stats.norm([0, 0.2], [1, 1.1]),
    "ever heavier tails": stats.t([5, 1, 0.6], 0, [1, 10, 1000]),
    "far apart": stats.norm([0, 300, 1e4], [1, 1, 3]),
    "skewed": stats.lognorm([0.1, 2.0]),
}


@pytest.mark.filterwarnings("ignore:.*forecast paths explode")
@pytest.mark.parametrize("case", LAWS)
def test_each_period_is_resolved_and_integrates_to_one(case):
    law = LAWS[case]
    ahead = np.arange(len(law.median()))
    paths = law.rvs((1, 4000, len(ahead)), np.random.default_rng(0))
    draws = xr.DataArray(paths, {"time": 10 + ahead}, ("chain", "draw", "time"))
    density = tvp.Forecast(draws, law, pd.Series(np.arange(10.0), name="y"), 0, False).density()
    grid = density.index.to_numpy()
    assert np.trapezoid(density, grid, axis=0) == pytest.approx(1, abs=0.02)
    assert (abs(law.cdf(grid[:, None]) - 0.5) < 0.475).sum(0).min() >= 24
    assert len(grid) == 201 if case == "alike" else len(grid) < 1000
