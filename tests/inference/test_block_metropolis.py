"""The block Metropolis kernel: that it is exact, what guards it, and its marginal likelihood."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.flatten_util import ravel_pytree
from joint_distribution import LIMIT, JointTest, largest_z
from monte_carlo import assert_same_posterior, standard_error
from scipy import special, stats
from structural_cases import daily_table
from tvp_models.inference.block_metropolis import Chain

import tvp_models as tvp
from tvp_models.inference import block_metropolis, wide_passes
from tvp_models.numerics import independence
from tvp_models.numerics.independence import Proposal
from tvp_models.priors.sites import Move, Sites

NILE = tvp.datasets.nile()[:40]
LEVEL_SD, NOISE_SD, FIRST = tvp.SdPrior(30, 2, 90), tvp.SdPrior(100, 3), tvp.Normal(1000, 200)
LEVEL = tvp.Structural("flow ~ 1", [tvp.LocalLevel(LEVEL_SD, FIRST)], sigma_prior=NOISE_SD)
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return LEVEL.fit(NILE, **QUIET)


def advanced(rng, proposal, point, log_density, rounds=8, count=7):
    """Few independence steps, so that an error in the local move would survive them."""
    chain = Chain(rng, proposal)
    chain.point, chain.log_density = point, log_density(point[None])[0]
    for _ in range(rounds):
        points = chain.proposed(count)
        chain.advance(points, log_density(points))
    return chain.point


def forget_the_proposal(monkeypatch):
    monkeypatch.setattr(Proposal, "log_density", lambda self, points: np.zeros(len(points)))


def step_straight_to_the_neighbours(rng, proposal, point, count):
    return point + rng.standard_normal((count, len(point)))


@pytest.mark.parametrize("neighbours", [independence.neighbours, step_straight_to_the_neighbours])
def test_the_local_move_keeps_a_normal_law(neighbours):
    rng, points = np.random.default_rng(0), [np.zeros(1)]
    proposal = Proposal.broad(1, 0)._replace(roots=np.full((1, 1, 1), 4.0))
    for _ in range(20_000):
        near = np.vstack([points[-1], neighbours(rng, proposal, points[-1], 6)])
        points.append(near[independence.chosen_by_density(rng, -(near[:, 0] ** 2) / 2)])
    squares = np.array(points)[None] ** 2
    assert (abs(squares.mean() - 1) < LIMIT * standard_error(squares)) == (neighbours is independence.neighbours)


@pytest.mark.slow
@pytest.mark.parametrize("plant", [None, forget_the_proposal])
def test_a_round_keeps_a_posterior_with_two_modes(plant, monkeypatch):
    """y reads θ², so each sign has a mode. The proposal favours the lighter one."""
    if plant:
        plant(monkeypatch)
    rng = np.random.default_rng(0)
    theta = rng.normal(0.5, 1.5, (5000, 1))
    y = rng.normal(theta**2, 0.5)
    proposal = Proposal(np.array([0.7, 0.3]), np.array([[-1.0], [2.0]]), np.full((2, 1, 1), 0.7), np.empty((2, 0)))

    def log_density(own):
        return lambda points: -((points[:, 0] - 0.5) ** 2) / 4.5 - 2 * (own - points[:, 0] ** 2) ** 2

    after = np.array([advanced(rng, proposal, at, log_density(own)) for at, own in zip(theta, y, strict=True)])
    z, where = largest_z(*({"theta": at, "misfit": abs(y - at**2)} for at in (theta, after)), y)
    assert (z < LIMIT) == (plant is None), where
    assert (np.sign(after) != np.sign(theta)).mean() > 0.1


SD = tvp.SdPrior(0.3, 3, 0.6)
CASES = {
    "trend, seasons, spike and slab": tvp.Structural(
        "y ~ x + z", [tvp.LocalLinearTrend(SD), tvp.Seasonal(3, prior=SD)], sigma_prior=SD
    ),
    "semilocal trend, AR": tvp.Structural(
        "y ~ 1",
        [tvp.SemilocalLinearTrend(SD, positive=True), tvp.Autoregressive(2, SD)],
        sigma_prior=tvp.RelativeHalfNormal(0.5),
    ),
    "a member of AutoStructural": tvp.Structural(
        "y ~ x",
        [tvp.DampedTrend(), tvp.SmoothSeason(4, [1]), tvp.Swings(smooth=True)],
        regression_prior=tvp.RelativeHalfNormal(),
        sigma_prior=tvp.RelativeHalfNormal(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_round_and_its_paths_keep_the_joint_distribution(case, x64):
    bound = CASES[case].bind(daily_table(8))
    posterior, rng = bound.ssm, np.random.default_rng(0)
    test, start = JointTest(posterior, bound.arrays), posterior.declare(Sites.at_start(), bound.arrays)
    reals, indicators = start.values(Move.COORDINATE), start.values(Move.STATIC_FLIP)
    origin = ravel_pytree(reals)[0]
    columns = [test.values[name].reshape(len(test.y), -1) for name in (*sorted(reals), *sorted(indicators))]
    before = np.hstack(columns) - np.pad(origin, (0, sum(own.shape[1] for own in columns) - len(origin)))
    proposal = Proposal.broad(len(origin), before.shape[1] - len(origin))
    proposal = proposal._replace(centres=before[:, : len(origin)].mean(0)[None] + 0.3, roots=proposal.roots / 2)
    after, paths = [], []
    for number, (point, y) in enumerate(zip(before, test.y, strict=True)):
        data = test.data._replace(y=y)

        def log_density(points, data=data):
            return np.asarray(wide_passes.log_densities(posterior, data, np.resize(points, (32, len(points.T)))))[
                : len(points)
            ]

        after.append(advanced(rng, proposal, point, log_density, rounds=2, count=32))
        inputs = 1, 0, after[-1][None], np.array([number]), np.array([True])
        last, whole = wide_passes.variables(posterior, data, inputs)
        paths.append({name: np.asarray(own.value[0]) for name, own in (last | whole).items() if name in test.paths})
    paths = jax.tree.map(lambda *rows: np.stack(rows), *paths)
    z, where = largest_z(test.paths | {"point": before}, paths | {"point": np.array(after)}, test.y)
    assert z < LIMIT, where
    assert (np.array(after) != before).mean(0).min() > 0.05

    # A marginal likelihood needs each prior with its constant, so with no data it is zero.
    proposal = proposal._replace(roots=1.5 * proposal.roots)
    points = proposal.draw(rng, 2**18)
    densities = wide_passes.log_densities(posterior, test.data._replace(y=np.nan * test.y[0]), points)
    mass, error = independence.log_mean_weight(np.asarray(densities) - proposal.log_density(points))
    assert abs(mass) < 4 * error < 0.1


def tuned(log_density, reals, seed=0):
    chain = Chain(np.random.default_rng(seed), Proposal.broad(reals, 0))
    for _ in range(12):
        points = chain.proposed()
        chain.tune(points, log_density(points))
    chain.start()
    return chain


def test_warm_up_finds_both_of_two_modes_and_sampling_weighs_them():
    def log_density(points):
        return np.logaddexp(
            *(np.log(share) + stats.norm.logpdf(points, at, 0.4).sum(1) for share, at in [(0.8, -1.5), (0.2, 2)])
        )

    chain = tuned(log_density, 2)
    for _ in range(40):
        points = chain.proposed()
        chain.advance(points, log_density(points))
    assert (np.concatenate(chain.visited)[:, 0] > 0).mean() == pytest.approx(0.2, abs=0.03)
    mass, error = independence.log_mean_weight(chain.weighted.log_weights)
    assert abs(mass) < 4 * error < 0.05
    assert not independence.has_heavy_tail(chain.weighted.log_weights)


def test_the_weights_of_a_proposal_with_light_tails_give_it_away():
    points = np.random.default_rng(0).normal(size=2000)
    for target, is_heavy in (stats.norm(0, 0.8), False), (stats.norm(3, 3), True):
        assert independence.has_heavy_tail(target.logpdf(points) - stats.norm.logpdf(points)) == is_heavy


def log_sd_prior(prior, sd):
    law = stats.invgamma(prior.sample_size / 2, scale=prior.sample_size * prior.guess**2 / 2)
    return law.logpdf(sd**2) + np.log(2 * sd) - (law.logcdf(prior.upper**2) if prior.upper else 0)


def test_the_marginal_likelihood_and_the_means_are_those_of_quadrature(fit):
    """From the dense normal law of y, by the midpoint rule."""
    rows, y = np.arange(len(NILE)), NILE["flow"].to_numpy()
    level, noise = np.arange(0.75, 90, 1.5), np.arange(42, 300, 4.0)
    walk, grid = np.minimum.outer(rows, rows), itertools.product(level, noise)
    likelihood = [
        stats.multivariate_normal.logpdf(y - 1000, cov=200**2 + a**2 * walk + b**2 * np.eye(len(y))) for a, b in grid
    ]
    joint = np.reshape(likelihood, (len(level), -1)) + log_sd_prior(LEVEL_SD, level)[:, None]
    joint += log_sd_prior(NOISE_SD, noise)
    value, error = fit.log_marginal_likelihood()
    assert abs(value - special.logsumexp(joint) - np.log(1.5 * 4)) < 4 * error < 0.06
    weights, summary = special.softmax(joint), fit.summary()
    for name, mean in ("sigma_state[level]", weights.sum(1) @ level), ("sigma_obs", weights.sum(0) @ noise):
        assert abs(summary.loc[name, "mean"] - mean) < 4 * summary.loc[name, "sd"] / summary.loc[name, "ess"] ** 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")  # the sweep does not move between modes
@pytest.mark.parametrize("is_swept", [False, True])
def test_a_wave_is_put_down_to_the_slope_as_quadrature_says(is_swept, monkeypatch):
    """The level can follow the wave too, and nearly every climb leads to that mode, but it has little of the mass."""
    rows = np.arange(200)
    y = np.sin(2 * np.pi * rows / 8) + 0.18 * np.random.default_rng(0).normal(size=200) + 3 * rows / 200
    noise, drift, first = tvp.SdPrior(0.8, 0.01, 1.0), tvp.SdPrior(0.008, 0.01, 0.8), tvp.Normal(0, 1)
    model = tvp.Structural("y ~ 1", [tvp.LocalLinearTrend(drift, first, initial_slope=first)], sigma_prior=noise)
    axes = np.geomspace(0.005, 0.5, 50), np.geomspace(1e-4, 0.8, 90), np.geomspace(1e-4, 0.8, 90)
    sds = [axis.ravel() for axis in np.meshgrid(*axes)]
    joint = sum(log_sd_prior(prior, sd) + np.log(sd) for prior, sd in zip((noise, drift, drift), sds, strict=True))
    level, slope, p, c, d = 0, 0, 1, 0, 1
    for value in y:
        variance, error = p + sds[0] ** 2, value - level
        joint -= (np.log(variance) + error**2 / variance) / 2
        level, slope = level + p / variance * error, slope + c / variance * error
        p, c, d = p - p * p / variance, c - p * c / variance, d - c * c / variance
        level, p, c, d = level + slope, p + 2 * c + d + sds[1] ** 2, c + d, d + sds[2] ** 2
    exact = special.softmax(joint) @ (sds[2] > 0.05)
    assert exact > 0.9
    monkeypatch.setattr(block_metropolis, "_USABLE", 1.0 if is_swept else block_metropolis._USABLE)
    for seed in range(1 if is_swept else 4):
        fit = model.fit(pd.DataFrame({"y": y}), seed=seed, progress=False)
        in_mode = (fit.posterior["sigma_state"][..., 1] > 0.05).to_numpy()
        assert in_mode.mean() > 0.5
        assert is_swept or (fit.converged and abs(in_mode.mean() - exact) < 4 * standard_error(1.0 * in_mode))


def test_the_fit_names_its_kernel_and_keeps_its_marginal_likelihood(fit, tmp_path):
    assert fit.converged
    assert "by block Metropolis" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert tvp.load(tmp_path / "fit.nc").log_marginal_likelihood() == fit.log_marginal_likelihood()


@pytest.mark.parametrize("fault", ["poor pilot", "heavy tail"])
@pytest.mark.slow
def test_the_sweep_takes_over_and_gives_the_same_posterior(fit, fault, monkeypatch):
    if fault == "poor pilot":
        monkeypatch.setattr(block_metropolis, "_USABLE", 1.0)
    else:
        monkeypatch.setattr(independence, "has_heavy_tail", lambda weights: True)
    swept = LEVEL.fit(NILE, **QUIET)
    assert "kernel" not in swept.settings
    assert_same_posterior(fit.posterior, swept.posterior, ["sigma_obs", "sigma_state", "contribution"])
    with pytest.raises(tvp.ConfigError, match="no log_marginal_likelihood"):
        swept.log_marginal_likelihood()


def test_target_ess_extends_the_same_chains(fit):
    longer = LEVEL.fit(NILE, target_ess=2 * fit.diagnostics()["ess"].min(), **QUIET)
    assert longer.diagnostics()["ess"].min() >= 2 * fit.diagnostics()["ess"].min()
    xr.testing.assert_identical(longer.posterior.isel(draw=slice(1000)), fit.posterior)


def test_the_time_limit_and_ctrl_c_keep_the_draws_so_far(fit, monkeypatch):
    def interrupted(runner, chains, stage, left, scored=block_metropolis.Runner.scored):
        if len(chains[0].visited) == 2:
            raise KeyboardInterrupt
        return scored(runner, chains, stage, left)

    with monkeypatch.context() as patch, pytest.warns(tvp.TVPWarning) as said:
        patch.setattr(block_metropolis.Runner, "scored", interrupted)
        short = LEVEL.fit(NILE, **QUIET)
    assert any("Ctrl-C" in str(warning.message) for warning in said)
    xr.testing.assert_identical(short.posterior, fit.posterior.isel(draw=slice(short.posterior.sizes["draw"])))
    monkeypatch.setattr(block_metropolis.time, "monotonic", itertools.count().__next__)  # a second for every call
    with pytest.warns(tvp.TVPWarning, match="stopped by the time limit"):
        assert LEVEL.fit(NILE, draws=10**4, time_limit=20, **QUIET).posterior.sizes["draw"] < 10**4


@pytest.mark.slow
def test_draws_without_their_paths_are_the_same_draws():
    whole, brief = (tvp.fit_many(LEVEL, NILE, path_draws=count, **QUIET)["flow"] for count in (None, 30))
    kept = whole.posterior["contribution"].isel(draw=brief.posterior["path_draw"].to_numpy())
    np.testing.assert_allclose(brief.posterior["contribution"], kept)
    np.testing.assert_allclose(brief.forecast(2).draws, whole.forecast(2).draws)
    np.testing.assert_allclose(brief.diagnostics()["ess"], whole.diagnostics()["ess"])
