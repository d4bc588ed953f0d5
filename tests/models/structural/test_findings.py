"""What default fits find, where the truth is known."""

import numpy as np
import pytest
from structural_cases import daily_table

import tvp_models as tvp

pytestmark = pytest.mark.slow


def test_a_dynamic_horseshoe_finds_the_break_in_the_nile():
    fit = tvp.Structural("flow ~ 1", [tvp.LocalLevel(tvp.DynamicHorseshoe())]).fit(
        tvp.datasets.nile(), seed=1, progress=False
    )
    changes = fit.components().loc["level", "mean"].diff()
    assert str(changes.idxmin()) == "1899"
    assert changes.loc[: changes.idxmin()].tail(3).sum() < -150


def test_a_horseshoe_decides_whether_the_slope_moves():
    model = tvp.Structural("y ~ 1", [tvp.LocalLinearTrend(slope_prior=tvp.Horseshoe())])
    still, moving = (
        model.fit(model.simulate(200, sigma_state={"level": 0.2, "slope": sd}, seed=1).data, seed=1, progress=False)
        .summary()
        .loc["sigma_state[slope]"]
        for sd in (0, 0.1)
    )
    assert still["hpd_lower"] < 1e-4
    assert still["hpd_upper"] < moving["hpd_lower"] < 0.1 < moving["hpd_upper"]


def test_a_sparse_autoregression_finds_its_lags():
    model = tvp.Structural("y ~ 0", [tvp.SparseAutoregressive(6)])
    data = model.simulate(400, ar_phi=[0.5, 0, 0, 0.35, 0, 0], sigma_state=1, sigma_obs=0.1, seed=1).data
    included = model.fit(data, chains=2, seed=1, progress=False).posterior["ar_included"].mean(["chain", "draw"])
    np.testing.assert_array_equal(included > 0.8, [True, False, False, True, False, False])


def test_a_long_series_of_rare_events_converges_and_covers_the_truth():
    model = tvp.Structural("y ~ x + w", [tvp.LocalLevel()], family=tvp.Binomial())
    rare = tvp.Structural("y ~ x + w", [tvp.LocalLevel(initial=tvp.Normal(-3.5, 0.01))], family=tvp.Binomial())
    data, truth = rare.simulate(daily_table(1000)[["x", "w"]], sigma_state=0.03, coefficient=[1, 0], seed=1)
    fit = model.fit(data, chains=2, seed=1, progress=False)
    np.testing.assert_allclose(fit.coefficients()["inclusion"], [1, 0], atol=0.1)
    signal = fit.posterior["fitted"]
    assert (abs(signal.mean(["chain", "draw"]) - truth["fitted"]) < 3 * signal.std(["chain", "draw"])).mean() > 0.9


def test_the_terms_that_matter_are_found_among_more_than_the_shortcut_holds():
    model = tvp.Structural("y ~ " + " + ".join(f"x{number}" for number in range(20)), [tvp.LocalLevel()])
    for count in 3, 14:
        data = model.simulate(150, coefficient=[1] * count + [0] * (20 - count), sigma_obs=0.5, seed=1).data
        included = model.fit(data, chains=2, seed=1, progress=False).posterior["included"].mean(["chain", "draw"])
        np.testing.assert_array_equal(included > 0.5, np.arange(20) < count)
