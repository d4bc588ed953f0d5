"""The default settings find what is there and nothing else, on data that do not come from the model's prior."""

import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")]

ROWS = 160
MODEL = tvp.TVPRegression("y ~ x + z")


def fitted(y, x, z, model=MODEL):
    return model.fit(pd.DataFrame({"y": y, "x": x, "z": z}), chains=1, thin=1, seed=1, progress=False)


def normals(seed):
    return np.random.default_rng(seed).normal(size=(3, ROWS))


def test_a_turbulent_spell_is_put_down_to_the_errors():
    size = np.where(abs(np.arange(ROWS) - 126) < 6, 6, 1)
    false_findings = 0
    for seed in range(4):
        x, z, noise = normals(seed)
        fit = fitted(1 + size * (x + noise), size * x, z)
        false_findings += (fit.verdicts()["verdict"] == "varying").any()
        sd = np.exp(fit.posterior["log_variance"] / 2).median(["chain", "draw"]).to_numpy()
        assert sd[size > 1].mean() > 2.5 * sd[size == 1].mean()
    assert false_findings <= 1


def test_under_a_constant_variance_the_answer_is_that_of_least_squares():
    x, z, noise = normals(4)
    y, columns = x - z + 2 * noise, np.c_[np.ones(ROWS), x, z]
    estimates, (squares,), *_ = np.linalg.lstsq(columns, y)
    errors = np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)) * squares / (ROWS - 3))
    fit = fitted(y, x, z)
    table = fit.verdicts()
    np.testing.assert_allclose((table["upper"] - table["lower"]) / (2 * 1.96 * errors), 1, atol=0.2)
    np.testing.assert_allclose((table["average"] - estimates) / errors, 0, atol=0.6)
    assert fit.posterior["sigma2"].median() == pytest.approx(squares / (ROWS - 3), rel=0.15)


def test_a_hedge_ratio_on_prices_is_found_to_drift_beside_a_fixed_intercept():
    covered, found = [], []
    for seed in range(5):  # a band's misses come in long runs, so one data set says little
        returns, steps, noise = normals(seed)
        x, ratio = 30 * np.exp(0.03 * returns.cumsum()), 1.2 + 0.015 * steps.cumsum()
        data = pd.DataFrame({"y": 3 + ratio * x + 0.1 * noise, "x": x, "z": np.cos(np.arange(ROWS))})
        fit = MODEL.fit(data, seed=1, progress=False)  # one chain seldom passes between near and far pivots
        band = fit.coefficients().loc["x"]
        covered.append(((band["lower"] < ratio) & (ratio < band["upper"])).mean())
        found.append(fit.verdicts()["verdict"] == "varying")
    assert np.mean(covered) > 0.85
    intercept, slope, other = np.sum(found, 0)
    assert intercept <= 1  # where the price hardly moves, the data cannot tell the two drifts apart
    assert other == 0
    assert slope >= 3

    future = pd.DataFrame({"x": [x[-1], 0.0], "z": 0.0}, [ROWS, ROWS + 1])
    draws = {name: fit.posterior[name].to_numpy()[0] for name in ("beta", "theta_sr", "pivot")}
    steps = draws["theta_sr"] * np.c_[np.ones(1000), future.iloc[0].to_numpy() - draws["pivot"]]
    variance = (draws["beta"][..., -1] @ [1, x[-1], 0]).var() + (steps**2).sum(1).mean() + 0.1**2
    assert fit.forecast(data=future).summary()["sd"].iloc[0] == pytest.approx(variance**0.5, rel=0.15)


def test_regressors_that_matter_only_jointly_are_collinear():
    x, other, noise = normals(6)
    z = x + 0.02 * other
    assert list(fitted(x + z + noise, x, z).verdicts()["verdict"][1:]) == ["collinear"] * 2
    assert list(fitted(noise, x, z).verdicts()["verdict"][1:]) == ["near zero"] * 2


def test_repeated_values_are_not_taken_for_rows_without_noise():
    x, z, noise = normals(7)
    y = np.round(0.5 * noise)
    assert (y == 0).mean() > 0.6
    fit = fitted(y, x, z)
    forecast = fit.forecast(data=pd.DataFrame({"x": [0.0], "z": 0.0}, [ROWS])).summary().iloc[0]
    assert forecast["upper"] - forecast["lower"] == pytest.approx(2 * 1.96 * y.std(), rel=0.35)


@pytest.mark.parametrize(("prior", "value"), [(tvp.NormalGamma(), 0.0), (tvp.DynamicHorseshoe(), 250.0)])
def test_a_regressor_that_never_varied_moves_no_forecast(prior, value):
    x, _, noise = normals(8)
    model = tvp.TVPRegression("y ~ x + z", prior=prior, volatility=tvp.ConstantVariance())
    with pytest.warns(tvp.TVPWarning, match="effect of 'z', which never varied"):
        fit = fitted(x + noise, x, value, model)
    assert not fit.posterior["beta"].sel(term="z").any()
    same, far = (fit.forecast(data=pd.DataFrame({"x": 1.0, "z": z}, [ROWS, ROWS + 1])).draws for z in (value, 1e4))
    np.testing.assert_allclose(far, same, rtol=1e-9)
