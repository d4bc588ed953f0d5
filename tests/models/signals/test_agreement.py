"""The forecasts against hdflex's own and against plain loops."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import signal_oracle as oracle
from numpy.testing import assert_allclose, assert_array_equal

import tvp_models as tvp
from tvp_models.discounting.metrics import METRICS
from tvp_models.discounting.ranking import median, rank

REFERENCE = Path(__file__).parents[2] / "reference" / "signals"

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("*.json")), ids=lambda path: path.stem)
def test_forecasts_equal_those_of_hdflex(path):
    case = json.loads(path.read_text())
    model = tvp.model_from_config(case["model"] | {"standardize": False})
    fit = model.fit(tvp.read_table(REFERENCE / case["data"], time=case["time"]))
    for column, expected in case["exact"].items():
        assert_allclose(fit.forecasts[column], np.array(expected, float), rtol=1e-7)


def compare_with_loops(rng, data, metric, equal_weight, psi_grid, standardize, horizon, grid=(2, 2), gammas=3):
    filtering = {
        "forecasts": [name for name in data if name.startswith("f")],
        "init": 8,
        "lambda_grid": rng.uniform(0.85, 1, grid[0]),
        "kappa_grid": rng.uniform(0.8, 1, grid[1]),
        "bias": rng.random() < 0.5,
        "standardize": standardize,
        "horizon": horizon,
    }
    combining = {
        "gamma_grid": rng.uniform(0.6, 1, gammas),
        "psi_grid": psi_grid,
        "delta": rng.uniform(0.7, 1),
        "burn_in": rng.integers(1, 20),
        "burn_in_dsc": rng.integers(1, 20),
        "metric": metric,
        "equal_weight": equal_weight,
        "portfolio": {"risk_aversion": rng.uniform(2, 30), "min_weight": -40, "max_weight": 40},
        "horizon": horizon,
    }
    signals, include = data.shape[1] - 1, ["x0"] if min(psi_grid) >= np.prod(grid) and rng.random() < 0.7 else []
    forced = range(0, signals * np.prod(grid), signals) if include else ()
    means, variances = oracle.candidates(data, **filtering)
    expected = oracle.combine(data["y"].to_numpy(), means, variances, forced, **combining)

    candidates = tvp.TVC("y", **filtering).fit(data)
    assert_allclose(candidates.means, means, rtol=1e-9, atol=1e-13)
    assert_allclose(candidates.variances, variances, rtol=1e-9)
    fit = tvp.STSC("y", include=include, **filtering | combining).fit(data)
    assert_allclose(fit.forecasts[expected.columns[:4]], expected.iloc[:, :4], rtol=1e-8, atol=1e-13)
    for row, members in expected["members"].dropna().items():
        lambdas, kappas, chosen = np.unravel_index(members, (*grid, signals))
        assert set(np.flatnonzero(fit.selected.iloc[row])) == set(chosen)
        assert_allclose(fit.lambda_shares.iloc[row], np.bincount(lambdas, minlength=grid[0]) / len(members))
        assert_allclose(fit.kappa_shares.iloc[row], np.bincount(kappas, minlength=grid[1]) / len(members))
    apart = tvp.DSC(include=candidates.means.columns[list(forced)], **combining).fit(candidates.forecasts)
    pd.testing.assert_frame_equal(apart.forecasts, fit.forecasts)


@pytest.mark.slow
@pytest.mark.parametrize("equal_weight", [True, False])
@pytest.mark.parametrize("metric", METRICS)
def test_random_settings_agree_with_plain_loops(metric, equal_weight):
    psi_grid = [7, 4, 20, 4, 11] if len(metric) % 2 else [1, 2, 6, 20]
    for seed, (standardize, horizon) in enumerate([(False, 1), (True, 1), (False, 3), (True, 3)]):
        rng = np.random.default_rng([seed, len(metric), equal_weight])
        compare_with_loops(
            rng, oracle.panel(rng, ragged=seed > 0), metric, equal_weight, psi_grid, standardize, horizon
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_random_shapes_agree_with_plain_loops(seed):
    rng = np.random.default_rng(seed)
    data = oracle.panel(rng, rng.integers(40, 90), rng.integers(4, 12), rng.integers(0, 3), ragged=True)
    grid = tuple(rng.integers(1, 4, 2))
    psi_grid = rng.integers(1, (data.shape[1] - 1) * np.prod(grid) + 1, rng.integers(1, 6))
    metric = str(rng.choice(list(METRICS)))
    compare_with_loops(
        rng, data, metric, rng.random() < 0.5, psi_grid, seed % 2 == 0, 1 + seed % 3, grid, rng.integers(1, 4)
    )


@pytest.mark.parametrize("value", [0.0, 0.1, 2.0])
def test_a_signal_that_is_constant_at_first_takes_the_shortest_solution(value):
    data = oracle.panel(0)
    data.iloc[:10, 1] = value
    settings = {"forecasts": ["f0"], "init": 8, "lambda_grid": [0.9, 1], "kappa_grid": [0.9, 1], "bias": True}
    settings["standardize"] = False
    with pytest.warns(tvp.TVPWarning, match="constant in their first 8 rows.*x0"):
        fit = tvp.TVC("y", **settings).fit(data)
    assert_allclose([fit.means, fit.variances], oracle.candidates(data, **settings), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("still", [3, 10, 30, 60])
def test_a_signal_starts_again_when_it_first_moves(still):
    data = oracle.panel(0)
    data.iloc[:still, 1] = 0.1
    settings = {"forecasts": ["f0"], "init": 8, "lambda_grid": [0.9, 1], "kappa_grid": [0.9, 1], "bias": True}
    fit = tvp.TVC("y", **settings).fit(data)
    assert_allclose([fit.means, fit.variances], oracle.candidates(data, **settings), rtol=1e-9, atol=1e-13)


def test_ranking_is_exact_at_its_cuts_even_where_merits_differ_in_the_last_bit(x64):
    rng, cuts = np.random.default_rng(0), (1, 2, 17, 150, 299, 300)
    ranked = jax.jit(rank, static_argnums=1)
    for merit in (
        rng.normal(size=300),
        -1e4 + np.spacing(1e4) * rng.integers(0, 900, 300),
        rng.choice([-np.inf, -1.0, -0.0, 0.0, 1.0, np.nextafter(1, 2), np.inf], 300),
    ):
        order, expected = np.asarray(ranked(merit, cuts)), np.argsort(-merit, stable=True)
        for cut in cuts:
            assert_array_equal(np.sort(order[:cut]), np.sort(expected[:cut]))


def test_the_median_is_exact_with_ties_and_either_sign(x64):
    rng, compiled = np.random.default_rng(0), jax.jit(median)
    ties = rng.choice([-1e300, -1.0, -0.0, 0.0, 1.0, np.nextafter(1, 2)], 40)
    for values in rng.normal(size=40), ties, np.r_[-np.inf, np.ones(39)]:
        for count in range(1, 41):
            among = np.arange(40) < count
            assert compiled(np.where(among, values, np.nan), among) == np.median(values[among])
