"""TV-C as a NumPyro program."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import special, stats
from signal_oracle import panel

import tvp_models as tvp
from tvp_models.discounting.program import LOGIT_PRIOR, tvc

DATA = panel(0, ragged=True)
MODEL = tvp.TVC("y", forecasts=["f0"], init=8, lambda_grid=[0.9, 1], kappa_grid=[0.94, 0.98])


def sites(seed, *arguments, **keywords):
    trace = handlers.trace(handlers.seed(tvc, seed)).get_trace(*arguments, **keywords)
    return {name: np.asarray(site["value"]) for name, site in trace.items()}


@pytest.mark.parametrize(("signal", "standardize"), [("x1", True), ("x2", True), ("f0", True), ("x2", False)])
def test_the_density_for_given_discounts_is_the_filters(x64, signal, standardize):
    model = dataclasses.replace(MODEL, standardize=standardize)
    density, _ = log_density(model.program(DATA, signal), (), {"lambda_": 0.9, "kappa": 0.98}, {})
    expected = model.fit(DATA).summary().loc[f"{signal}_0.9_0.98"]
    assert_allclose(density, expected["rows"] * expected["log_score"], rtol=1e-12)


def test_filtering_a_simulated_series_gives_back_its_innovations(x64):
    signal, settings = DATA["x2"].to_numpy(), {"lambda_": 0.9, "kappa": 0.95, "initial_variance": 2.0}
    drawn = sites(1, signal, **settings)
    filtered = sites(2, signal, drawn["y"], **settings)
    innovations = np.where(np.isnan(signal), np.nan, drawn["innovation"])
    assert_allclose((drawn["y"] - filtered["mean"]) / np.sqrt(filtered["variance"]), innovations, rtol=1e-9)


def test_gaps_leave_the_gradient_right(x64):
    program = MODEL.program(DATA, "x2")
    density = jax.jit(lambda raw: log_density(program, (), {"kappa": 0.95}, {"lambda_raw": raw})[0])
    assert_allclose(jax.grad(density)(-0.5), (density(-0.5 + 1e-6) - density(-0.5 - 1e-6)) / 2e-6, rtol=1e-6)


def test_mismatched_arrays_and_an_unnamed_signal_are_refused():
    with pytest.raises(tvp.DataError, match=r"\(30,\) and \(29,\)"):
        tvc(np.ones(30), np.ones(29))
    with pytest.raises(tvp.ConfigError, match="Pass signal="):
        MODEL.program(DATA)
    with pytest.raises(tvp.ConfigError, match="horizon=4 the forecasts overlap"):
        dataclasses.replace(MODEL, horizon=4).program(DATA, "x0")


@pytest.mark.slow
def test_nuts_agrees_with_integrating_the_filter_over_a_grid():
    import arviz

    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = rng.normal(0, 0.1, 200).cumsum() * x + np.exp(np.sin(np.arange(200) / 25)) * rng.normal(size=200)
    data = pd.DataFrame({"y": y, "x": x})
    raw = np.linspace(-4, 5, 91)
    grid = special.expit(LOGIT_PRIOR[0] + LOGIT_PRIOR[1] * raw)
    scores = tvp.TVC("y", lambda_grid=grid, kappa_grid=grid).fit(data).summary()
    log_prior = stats.norm.logpdf(raw)
    weights = special.softmax(
        (scores["rows"] * scores["log_score"]).to_numpy().reshape(91, 91) + log_prior[:, None] + log_prior
    )
    draws = tvp.TVC("y").learn_discounts(data, seed=1)
    errors = arviz.mcse(draws)
    for name, marginal in {"lambda": weights.sum(1), "kappa": weights.sum(0)}.items():
        assert abs(draws[name].mean() - marginal @ grid) < 4 * errors[name]
