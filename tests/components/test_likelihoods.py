"""Each component's likelihood against statsmodels, or against a plain filter on bsts's own matrices.

Many of these guard against the faults of bsts that docs/from_bsts.md lists.
"""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference.prediction import restored
from tvp_models.numerics.kalman import log_likelihood
from tvp_models.priors.sites import Sites

pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("x64")]

TABLE = daily_table(400)
TABLE.iloc[[0, 17, 18, 250], 0] = np.nan
Y, NOISE = TABLE["y"].to_numpy(), 0.4
S, FIRST, ROWS = np.nanstd(Y, ddof=1), Y[1], len(Y)


def ours(components, table=TABLE, formula="y ~ 0", center=True, **draw):
    bound = tvp.Structural(formula, components, center=center, prior_scale="level").bind(table)
    draw = {name: np.asarray(value, float) for name, value in (draw | {"sigma_obs": NOISE, "final_state": 0}).items()}
    score = jax.jit(lambda draw, data: log_likelihood(restored(bound.ssm, draw, data)[0], data.y))
    return score(bound.scaling.to_model_units(draw), bound.arrays) - table["y"].count() * np.log(table["y"].std())


def by_statsmodels(parameters, mean, covariance, **settings):
    model = UnobservedComponents(Y, irregular=True, **settings)
    model.ssm.initialize_known(np.array(mean), np.array(covariance))
    model.ssm.loglikelihood_burn = 0
    return model.loglike([NOISE**2, *parameters])


def by_loop(mean, covariance, system, y=Y):
    """`system(t)` gives Z in row t, and T and Q of the step into it. The first row has no step."""
    mean, covariance, total = np.array(mean, float), np.array(covariance, float), 0
    for row, value in enumerate(y):
        design, transition, noise = (np.array(part, float) for part in system(row))
        if row:
            mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        if not np.isnan(value):
            variance = design @ covariance @ design + NOISE**2
            total += stats.norm.logpdf(value, design @ mean, np.sqrt(variance))
            gain = covariance @ design / variance
            mean, covariance = mean + gain * (value - design @ mean), covariance - np.outer(gain, gain) * variance
    return total


def companion(phi, sd):
    transition, noise = np.vstack([phi, np.eye(len(phi))[:-1]]), np.diag(np.eye(len(phi))[0] * sd**2)
    return transition, noise, linalg.solve_discrete_lyapunov(transition, noise)


@pytest.mark.parametrize("center", [False, True])
def test_level_and_regression(center):
    x = TABLE["x"] - center * TABLE.dropna()["x"].mean()
    got = ours([tvp.LocalLevel()], formula="y ~ x", center=center, sigma_state=[0.2], coefficient=[0.7])
    wanted = by_statsmodels([0.04, 0.7], [FIRST], [[S**2]], level=True, stochastic_level=True, exog=x.to_numpy())
    assert got == pytest.approx(wanted, rel=1e-9)


def test_trend_season_and_rotating_waves_in_any_order():
    components = [tvp.Trigonometric(30.4, [1, 2]), tvp.Seasonal(7), tvp.LocalLinearTrend()]
    settings = {"level": "lltrend", "seasonal": 7, "freq_seasonal": [{"period": 30.4, "harmonics": 2}]}
    mean = [FIRST, (Y[-1] - FIRST) / ROWS, *[0] * 10]
    with pytest.warns(Warning, match="irregular"):  # the trend's name sets it too
        wanted = by_statsmodels(np.square([0.2, 0.01, 0.1, 0.03]), mean, S**2 * np.eye(12), **settings)
    assert ours(components, sigma_state=[0.03, 0.1, 0.2, 0.01]) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("component", [tvp.Autoregressive(3), tvp.SparseAutoregressive(3)], ids=repr)
def test_an_autoregression_starts_from_its_stationary_law(component):
    phi = [0.9, -0.4, 0.3]
    start = linalg.block_diag(S**2, companion(phi, 0.3)[2])
    wanted = by_statsmodels([0.09, *phi], [FIRST, 0, 0, 0], start, level=True, autoregressive=3)
    assert ours([tvp.StaticIntercept(), component], sigma_state=[0.3], ar_phi=phi) == pytest.approx(wanted, rel=1e-9)


def test_a_damped_trend_with_a_break_swings_and_a_smooth_season_with_a_profile():
    phi, angles = 0.6, 2 * np.pi * np.arange(ROWS) / 4
    transition = linalg.block_diag([[1, 1, 0], [0, phi, 1 - phi], [0, 0, 1]], 0.5, np.eye(3))
    slopes = np.diag([0.1**2 / (1 - phi**2), 0]) + 0.05**2
    start = linalg.block_diag(S**2, slopes, 0.3**2 / 0.75, 0.7**2 * np.eye(3))

    def system(row):
        design = [1, 0, 0, 1, np.cos(angles[row]), np.sin(angles[row]), 2**-0.7 * np.cos(2 * angles[row])]
        return design, transition, np.diag([0.04 + 1e3 * S**2 * (row == 40), 0.01, 0, 0.09, *[0.02**2] * 3])

    wanted = by_loop([FIRST, *[0] * 6], start, system, Y - 2 * np.cos(angles) + 3 * np.sin(angles))
    season = tvp.SmoothSeason(4, [1, 2], profile=[[1, 2, -3]])
    draw = {"slope_phi": phi, "slope_mean_sd": 0.05, "swings_phi": 0.5, "season_4_sd": 0.7}
    got = ours(
        [tvp.DampedTrend(breaks=[TABLE.index[40]]), season, tvp.Swings()], sigma_state=[0.2, 0.1, 0.02, 0.3], **draw
    )
    assert got == pytest.approx(wanted, rel=1e-9)


def test_smooth_swings_are_a_stationary_autoregression():
    start = linalg.block_diag(S**2, companion([0.8 * 1.4, -0.4], 0.3)[2])
    wanted = by_statsmodels([0.09, 0.8 * 1.4, -0.4], [FIRST, 0, 0], start, level=True, autoregressive=2)
    got = ours([tvp.StaticIntercept(), tvp.Swings(smooth=True)], sigma_state=[0.3], swings_phi=0.8, swings_partial=-0.4)
    assert got == pytest.approx(wanted, rel=1e-9)


def test_the_relative_half_normal_follows_the_changes_less_their_season():
    table = (
        TABLE.dropna().reset_index(drop=True).assign(y=lambda rows: rows["y"] + 9 * (rows.index % 7 == 0) + rows.index)
    )
    prior, changes = tvp.RelativeHalfNormal(0.5), table[["y", "x"]].diff()
    bound = tvp.Structural("y ~ x", [tvp.LocalLevel(prior), tvp.Seasonal(7)], regression_prior=prior).bind(table)

    @jax.jit
    def at_one(data):
        sites = Sites(lambda name, law, start: jax.numpy.ones(law.shape()))
        return bound.ssm.define(sites, data).regression.prior, sites.draw()

    coefficients, draw = at_one(bound.arrays)
    size, squares = 0.5 * stats.halfnorm.ppf(stats.norm.cdf(1)), (changes**2).mean()
    sd = bound.scaling.y_scale * draw["sigma_state"][0]
    assert sd == pytest.approx(size * changes["y"].diff(7).std(ddof=0) / 2**0.5)
    assert bound.scaling.y_scale * np.exp(coefficients.log_scale) == pytest.approx(
        size * (squares["y"] / squares["x"]) ** 0.5
    )


def test_semilocal_trend():
    transition, noise = [[1, 1, 0], [0, 0.6, 0.4], [0, 0, 1]], np.diag([0.04, 0.01, 0])
    wanted = by_loop([FIRST, 0, 0], S**2 * np.eye(3), lambda row: ([1, 0, 0], transition, noise))
    assert ours([tvp.SemilocalLinearTrend()], sigma_state=[0.2, 0.1], slope_phi=0.6) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("component", "advances"),
    [
        (tvp.Seasonal(2, initial=tvp.Normal(0.5, 2)), np.ones(ROWS)),
        (tvp.Seasonal(5, 3, initial=tvp.Normal(0.5, 2)), np.arange(ROWS) % 3 == 0),
        (tvp.MonthlyCycle(initial=tvp.Normal(0.5, 2)), TABLE.index.day == 1),
    ],
    ids=["two", "duration", "monthly"],
)
def test_seasons_advance_when_due_and_honour_their_initial_prior(component, advances):
    identity = np.eye(component.size)
    step = np.vstack([-np.ones(component.size), identity[:-1]]), np.diag(0.09 * identity[0])
    wanted = by_loop(
        [0.5] * component.size,
        4 * identity,
        lambda row: (identity[0], *(step if advances[row] else (identity, 0 * identity))),
    )
    assert ours([component], sigma_state=[0.3]) == pytest.approx(wanted, rel=1e-9)


def test_direct_waves_have_a_scale_each():
    def system(row):
        return (
            [np.cos(2 * np.pi * 1.5 * row / 20), np.sin(2 * np.pi * 1.5 * row / 20)],
            np.eye(2),
            np.diag([0.01, 0.09]),
        )

    got = ours([tvp.Trigonometric(20, [1.5], harmonic=False)], sigma_state=[0.1, 0.3])
    assert got == pytest.approx(by_loop([0, 0], S**2 * np.eye(2), system), rel=1e-9)


def test_each_day_of_a_holiday_moves_once_a_year():
    def system(row):
        day = TABLE.index[row].strftime("%m-%d")
        window = np.array([day == other for other in ("12-31", "01-01", "01-02")])
        return window, np.eye(3), np.diag(0.25 * window)

    got = ours([tvp.RandomWalkHoliday("NewYearsDay")], sigma_state=[0.5])
    assert got == pytest.approx(by_loop([0] * 3, S**2 * np.eye(3), system), rel=1e-9)


def test_drifting_coefficients_start_in_proportion_to_their_regressors():
    x = TABLE[["x", "w"]]
    wanted = by_loop([0, 0], np.diag(S**2 / x.var()), lambda row: (x.iloc[row], np.eye(2), np.diag([0.01, 0.04])))
    assert ours([tvp.DynamicRegression("x + w")], sigma_state=[0.1, 0.2]) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("has_level", [True, False])
def test_a_drifting_slope_turns_about_its_pivot(has_level):
    """Here the states are the level at the pivot and the slope, which walk independently."""
    x, pivot, level_sd = TABLE["x"].to_numpy(), -4.0, 0.3 * has_level
    to_pivot = np.array([[1, pivot - x[~np.isnan(Y)].mean()], [0, 1]])
    start = to_pivot @ np.diag([S**2 * has_level, S**2 / TABLE["x"].var()]) @ to_pivot.T
    wanted = by_loop([FIRST, 0], start, lambda row: ([1, x[row] - pivot], np.eye(2), np.diag([level_sd**2, 0.01])))
    components = [tvp.LocalLevel()] * has_level + [tvp.DynamicRegression("x")]
    draw = {"sigma_state": [level_sd] * has_level + [0.1], "dynamic_pivot": [pivot], "coefficient": [FIRST]}
    assert ours(components, formula="y ~ 1", **draw) == pytest.approx(wanted, rel=1e-9)


def test_autoregressive_coefficients():
    phi, x = [[0.5, 0.3], [1.2, -0.5]], TABLE[["x", "w"]].to_numpy()
    transition, noise, start = map(linalg.block_diag, companion(phi[0], 0.1), companion(phi[1], 0.2))
    wanted = by_loop([0] * 4, start, lambda row: ([x[row, 0], 0, x[row, 1], 0], transition, noise))
    got = ours([tvp.DynamicRegression("x + w", lags=2)], sigma_state=[0.1, 0.2], dynamic_phi=phi)
    assert got == pytest.approx(wanted, rel=1e-9)


@pytest.mark.slow
def test_several_dynamic_regressions_with_a_prior_for_each_term():
    phi, x = [[0.5, 0.3], [1.2, -0.5]], TABLE[["z", "x", "w"]].to_numpy()
    walk = 1, 0.09, S**2 / TABLE["z"].var()
    transition, noise, start = map(linalg.block_diag, walk, companion(phi[0], 0.1), companion(phi[1], 0.2))
    wanted = by_loop([0] * 5, start, lambda row: ([*x[row, :2], 0, x[row, 2], 0], transition, noise))
    components = [tvp.DynamicRegression("z"), tvp.DynamicRegression("x + w", {"w": tvp.Ridge()}, lags=2)]
    assert ours(components, sigma_state=[0.3, 0.1, 0.2], dynamic_2_phi=phi) == pytest.approx(wanted, rel=1e-9)


def test_rows_that_share_a_date_share_the_state_and_a_gap_keeps_its_time():
    """They come unsorted, too."""
    days = np.array([0, 0, 0, 1, 2, 2, 5, 6, 6, 7])
    y = pd.DataFrame({"y": Y[1:11]}, TABLE.index[days])
    steps, transition = np.diff(days, prepend=0), np.array([[1, 1], [0, 1]])

    def system(row):
        powers = [np.linalg.matrix_power(transition, power) for power in range(steps[row] + 1)]
        return (
            [1, 0],
            powers[-1],
            sum((power @ np.diag([0.04, 0.01]) @ power.T for power in powers[:-1]), np.zeros((2, 2))),
        )

    wanted = by_loop([Y[1], (Y[10] - Y[1]) / 8], y["y"].var() * np.eye(2), system, y["y"])
    got = ours([tvp.LocalLinearTrend()], pd.concat([y[6:], y[:6]]), sigma_state=[0.2, 0.1])
    assert got == pytest.approx(wanted, rel=1e-9)
