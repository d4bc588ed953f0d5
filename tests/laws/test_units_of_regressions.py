"""At default settings, the units and the origins of y and of the regressors change an answer only by those units.

Standardising gives the sampler the same numbers up to rounding, so a short chain takes the same steps.
"""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

ROWS, AHEAD = 30, 2
MODELS = {
    "regression": tvp.TVPRegression("y ~ lag(y) + x + dummy"),
    "volatility in mean": tvp.SVInMean("y ~ x"),
    "VAR": tvp.TVPVAR(["y", "x"]),
    "random walk": tvp.RandomWalk("y ~ 1"),
}


def table(rng):
    """y is rounded, and the dummy is switched on only after the fitted rows."""
    x = rng.normal(size=ROWS + AHEAD).cumsum()
    y = np.round(x + rng.normal(size=ROWS + AHEAD), 1)
    return pd.DataFrame({"y": y, "x": x, "dummy": 1.0 * (np.arange(ROWS + AHEAD) >= ROWS)})


@pytest.mark.filterwarnings("ignore:.*(never varied|extreme|explode)")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_other_units_and_origins_give_the_same_answer(quick_fit, name, seed):
    rng = np.random.default_rng(seed)
    data = table(rng)
    units = pd.Series(10 ** rng.uniform(-6, 6, 3), data.columns)
    origins = units * rng.normal(0, 100, 3)
    answers = []
    for rows in data, origins + units * data:
        fit = quick_fit(MODELS[name], rows[:ROWS], draws=4, warmup=2)
        draws = fit.forecast(data=rows[ROWS:]).draws
        verdicts = fit.verdicts()["p_varying"] if isinstance(fit, tvp.RegressionFit) else 0
        answers.append((draws.sel(series="y") if name == "VAR" else draws, verdicts))
    (draws, verdicts), (other_draws, other_verdicts) = answers
    np.testing.assert_allclose((other_draws - origins["y"]) / units["y"], draws, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(other_verdicts, verdicts)
