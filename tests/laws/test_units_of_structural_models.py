"""At default settings, the units and the origins of y and of the regressors change an answer only by its units.

The same seed must then give the same chain, so the answers are compared up to rounding.
"""

import numpy as np
import pandas as pd
import pytest
from structural_cases import daily_table

import tvp_models as tvp

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore:.*never varied")]

LEVEL, HORIZON = [tvp.LocalLevel()], 3
PARTS = [tvp.LocalLinearTrend(), tvp.Seasonal(7), tvp.RegressionHoliday("NewYearsDay"), tvp.DynamicRegression("z")]


def table():
    return daily_table(35)[["y", "x", "z"]]


def constant_until_the_forecast():
    data = table()
    return data.assign(z=data["z"].where(np.arange(len(data)) >= len(data) - HORIZON, 0.0))


def weekly_totals():
    data = daily_table(39)[["y", "x", "z"]][1:]  # from a Monday
    return data.assign(y=data["y"].rolling(7).sum().where(data.index.day_of_week == 6))


def two_shops():
    return pd.concat([table().assign(shop="a"), table().assign(shop="b", y=lambda rows: rows["y"] * rows["z"])])


CASES = {
    "level": (tvp.Structural("y ~ x + z", LEVEL), table),
    "constant regressor": (tvp.Structural("y ~ x + z", LEVEL), constant_until_the_forecast),
    "intercept": (tvp.Structural("y ~ x + z", [tvp.Autoregressive()]), table),
    "parts": (tvp.Structural("y ~ x", PARTS), table),
    "constant drifting regressor": (tvp.Structural("y ~ x", PARTS), constant_until_the_forecast),
    "mixed": (tvp.MixedFrequency("y ~ x + z", LEVEL, "week"), weekly_totals),
    "factors": (tvp.MultivariateStructural("y ~ x + z", [tvp.SharedLevel(), *LEVEL], by="shop"), two_shops),
    # A log or a root has an origin, so the law holds for y on its own scale.
    "automatic": (tvp.AutoStructural("y ~ x + z", negative=True, seasons=[]), table),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_other_units_and_origins_give_the_same_answer(name, quick_fit):
    model, make_table = CASES[name]
    rows_summed = 7 if name == "mixed" else 1

    def answers(data):
        is_past = data.index < data.index.unique()[-HORIZON]
        fit = quick_fit(model, data[is_past], draws=20, warmup=0)
        slopes = fit.coefficients()["mean"]
        forecast = fit.forecast(data=data[~is_past].drop(columns="y"))
        return forecast.draws.to_numpy(), slopes[slopes.index.get_level_values("term") == "x"].to_numpy()

    data, rng = make_table(), np.random.default_rng(0)
    forecast, slope = answers(data)
    for _ in range(3):
        units = pd.Series(10 ** rng.uniform(-6, 6, 3), ["y", "x", "z"])
        origins = pd.Series(rng.normal(0, 100, 3), units.index)
        moved = data.assign(**((data[units.index] + origins) * units))
        other_forecast, other_slope = answers(moved)
        np.testing.assert_allclose(other_forecast / units["y"] - origins["y"] / rows_summed, forecast, atol=1e-5)
        np.testing.assert_allclose(other_slope * units["x"] / units["y"], slope, atol=1e-5)
