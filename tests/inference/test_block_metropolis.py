"""The block Metropolis kernel: that it is exact, what guards it, and its marginal likelihood."""

import functools
import itertools
from types import SimpleNamespace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.flatten_util import ravel_pytree
from joint_distribution import LIMIT, JointTest, largest_z
from monte_carlo import assert_same_posterior, standard_error
from scipy import special, stats
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import lanes
from tvp_models.inference.block import chains, paths, scoring, tuning
from tvp_models.inference.block.tuning import POOL, Tuning, next_round
from tvp_models.numerics import importance, independence
from tvp_models.numerics.independence import NEAR, Proposal
from tvp_models.numerics.modes import MOST_MODES, Modes
from tvp_models.priors.sites import Move, Sites

NILE = tvp.datasets.nile()[:40]
LEVEL_SD, NOISE_SD, FIRST = tvp.SdPrior(30, 2, 90), tvp.SdPrior(100, 3), tvp.Normal(1000, 200)
LEVEL = tvp.Structural("flow ~ 1", [tvp.LocalLevel(LEVEL_SD, FIRST)], sigma_prior=NOISE_SD)
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return LEVEL.fit(NILE, **QUIET)


def proposal_with(shares, centres, sds, indicators=0):
    """Those are its first parts. Its neighbours spread as the first does."""
    reals = np.shape(centres)[1]
    none = Modes(
        np.zeros((1, MOST_MODES, reals)), np.tile(np.eye(reals), (1, MOST_MODES, 1, 1)), np.full((1, 4), -np.inf)
    )
    proposal = lanes.take(independence.first_proposals(none, indicators, sds), 0)
    proposal.shares[:], proposal.centres[: len(shares)] = (
        np.pad(shares, (0, len(proposal.shares) - len(shares))),
        centres,
    )
    return jax.device_put(proposal)


@functools.partial(jax.jit, static_argnums=3)
def proposed(proposal, points, number, steps):
    """A short round for each of many chains. Few independence steps let an error in the local move survive."""
    with mock.patch.object(tuning, "ROUND", NEAR + steps):
        return jax.vmap(next_round, (None, 0, 0, None))(
            proposal, points, jnp.arange(len(points)), jnp.array([1, number])
        )


def advanced(proposal, points, log_densities, rounds=8, steps=1):
    for number in range(rounds):
        offered, log_proposals, uniforms = proposed(proposal, points, number, steps)
        held = jax.vmap(independence.walk)(log_densities(offered), log_proposals, uniforms)
        points = np.asarray(offered)[np.arange(len(points)), held[:, -1]]
    return points


def forget_the_proposal(monkeypatch):
    monkeypatch.setattr(Proposal, "log_density", lambda self, points: jnp.zeros(len(points)))


def step_straight_to_the_neighbours(monkeypatch):
    def neighbours(rng, proposal, point):
        return point + rng.normal(NEAR, 1).at[0].set(0)

    monkeypatch.setattr(independence, "neighbours", neighbours)


@pytest.fixture
def plant(request, monkeypatch, x64):
    if request.param:
        request.param(monkeypatch)
    proposed.clear_cache()
    yield request.param
    proposed.clear_cache()


@pytest.mark.slow
@pytest.mark.parametrize("plant", [None, step_straight_to_the_neighbours], indirect=True)
def test_the_local_move_keeps_a_normal_law(plant):
    """The independent proposals are too far off to be taken."""
    before = np.random.default_rng(0).normal(size=(20_000, 1))
    after = advanced(proposal_with([1], [[1e6]], 4.0), before, lambda points: -(points[..., 0] ** 2) / 2)
    assert (after != before).mean() > 0.9
    assert (abs((after**2).mean() - 1) < LIMIT * (2 / len(after)) ** 0.5) == (plant is None)


@pytest.mark.slow
@pytest.mark.parametrize("plant", [None, forget_the_proposal], indirect=True)
def test_a_round_keeps_a_posterior_with_two_modes(plant):
    """y reads θ², so each sign has a mode. The proposal favours the lighter one."""
    rng = np.random.default_rng(0)
    theta = rng.normal(0.5, 1.5, (5000, 1))
    y = rng.normal(theta**2, 0.5)
    proposal = proposal_with([0.7, 0.3], [[-1.0], [2.0]], 0.7)
    after = advanced(proposal, theta, lambda at: -((at[..., 0] - 0.5) ** 2) / 4.5 - 2 * (y - at[..., 0] ** 2) ** 2)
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
    posterior = bound.ssm
    test, start = JointTest(posterior, bound.arrays), posterior.declare(Sites.at_start(), bound.arrays)
    reals, indicators = start.values(Move.COORDINATE), start.values(Move.STATIC_FLIP)
    origin = ravel_pytree(reals)[0]
    columns = [test.values[name].reshape(len(test.y), -1) for name in (*sorted(reals), *sorted(indicators))]
    before = np.hstack(columns) - np.pad(origin, (0, sum(own.shape[1] for own in columns) - len(origin)))
    centre, count = [before[:, : len(origin)].mean(0) + 0.3], before.shape[1] - len(origin)
    proposal = proposal_with([1], centre, 1.0, count)

    seeds = np.arange(len(before))

    @jax.jit
    def score(y, points):
        def one(y, points, seed):
            return scoring.scored(posterior, test.data._replace(y=y), points, seed, np.array([2, 0]), True)

        return jax.lax.map(lambda inputs: one(*inputs), (y, points, seeds))

    def with_paths(y, seed, draw):
        one_draw = lanes.take(draw, np.newaxis)
        whole = paths.paths_of(posterior, test.data._replace(y=y), seed, 0, one_draw, jnp.zeros(1, int))
        return draw | {name: quantity.value[0] for name, quantity in whole.items()}

    after = advanced(proposal, before, lambda points: score(test.y, points)[0], rounds=2, steps=32 - NEAR)
    last = lanes.take(score(test.y, np.repeat(after[:, None], 32, 1))[1], (seeds, 0, seeds % scoring.LAST_DRAWS))
    draws = {name: quantity.value for name, quantity in last.items() if "time" not in quantity.dims}
    draws = jax.jit(lambda *each: jax.lax.map(lambda one: with_paths(*one), each))(test.y, seeds, draws)
    drawn = {name: draws[name] for name in test.paths}
    z, where = largest_z(test.paths | {"point": before}, drawn | {"point": after}, test.y)
    assert z < LIMIT, where
    assert (after != before).mean(0).min() > 0.05

    # A marginal likelihood needs each prior with its constant, so with no data it is zero.
    rounds = [proposed(proposal_with([1], centre, 1.5, count), np.nan * before, at, 32 - NEAR) for at in range(2, 5)]
    log_weights = [score(np.nan * test.y, points)[0] - log_proposals for points, log_proposals, _ in rounds]
    mass, error = importance.log_mean_weight(np.ravel(log_weights))
    assert abs(mass) < 4 * error < 0.1


class TwoModes:
    """It stands in for the `Scorer` of one series."""

    sizes = scoring.Sizes(2, 0, 0, 0)

    def __init__(self):
        self.group = SimpleNamespace(lanes=lanes.Lanes.for_one_fit("cpu", 1), seeds=np.zeros(1, int))

    def of_rounds(self, series, points):
        parts = (0.8, -1.5), (0.2, 2)
        return np.logaddexp(*(np.log(share) + stats.norm.logpdf(points, at, 0.4).sum(-1) for share, at in parts))


def test_warm_up_finds_both_of_two_modes_and_weighs_them(x64):
    scorer, series = TwoModes(), np.zeros(1, int)
    broad = lanes.stacked([proposal_with([1], [[0, 0]], 2.0)])
    tuned = Tuning(broad, importance.Pool(np.zeros((1, POOL, 2)), np.zeros(1)), None, np.zeros(1, int), np.zeros(1))
    sample = []
    for rounds in range(52):
        proposed, log_densities = tuned.importance_sample(scorer, series)
        if rounds < 12:
            tuned.learn(scorer, series, proposed, log_densities - proposed.log_proposals)
        else:
            sample.append((proposed.points[0, :, 0], (log_densities - proposed.log_proposals)[0]))
            tuned.rounds[:] += 1
    points, log_weights = np.hstack(sample)
    assert importance.normalised(log_weights) @ (points > 0) == pytest.approx(0.2, abs=0.03)
    mass, error = importance.log_mean_weight(log_weights)
    assert abs(mass) < 4 * error < 0.05
    assert not importance.has_heavy_tail(log_weights)


def test_the_weights_of_a_proposal_with_light_tails_give_it_away():
    points = np.random.default_rng(0).normal(size=2000)
    for target, is_heavy in (stats.norm(0, 0.8), False), (stats.norm(3, 3), True):
        assert importance.has_heavy_tail(target.logpdf(points) - stats.norm.logpdf(points)) == is_heavy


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
    monkeypatch.setattr(chains, "_USABLE", 1.0 if is_swept else chains._USABLE)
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
        monkeypatch.setattr(chains, "_USABLE", 1.0)
    else:
        monkeypatch.setattr(importance, "has_heavy_tail", lambda weights: True)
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
    def interrupted(block, series, kept, wanted, advance=chains.BlockChains.advance):
        if kept[0] >= 500:
            raise KeyboardInterrupt
        return advance(block, series, kept, wanted)

    def two_chunks(*arguments, in_chunks=paths.in_chunks):
        yield from itertools.islice(in_chunks(*arguments), 2)
        raise KeyboardInterrupt

    for where in (chains.BlockChains, "advance", interrupted), (paths, "in_chunks", two_chunks):
        with monkeypatch.context() as patch, pytest.warns(tvp.TVPWarning) as said:
            patch.setattr(*where)
            short = LEVEL.fit(NILE, **QUIET)
        assert any("Ctrl-C" in str(warning.message) for warning in said)
        assert short.settings["draws"] < 1000
        xr.testing.assert_identical(short.posterior, fit.posterior.isel(draw=slice(short.settings["draws"])))
    monkeypatch.setattr(lanes.time, "monotonic", itertools.count().__next__)  # a second for every call
    with pytest.warns(tvp.TVPWarning, match="stopped by the time limit"):
        assert LEVEL.fit(NILE, draws=10**4, time_limit=20, **QUIET).posterior.sizes["draw"] < 10**4


def test_the_paths_end_in_the_last_state(fit):
    np.testing.assert_allclose(fit.posterior["fitted"][..., -1], fit.posterior["final_state"][..., 0], rtol=1e-9)


@pytest.mark.slow
def test_draws_without_their_paths_are_the_same_draws():
    whole, brief = (tvp.fit_many(LEVEL, NILE, path_draws=count, **QUIET)["flow"] for count in (None, 30))
    kept = whole.posterior["contribution"].isel(draw=brief.posterior["path_draw"].to_numpy())
    np.testing.assert_allclose(brief.posterior["contribution"], kept)
    np.testing.assert_allclose(brief.forecast(2).draws, whole.forecast(2).draws)
    np.testing.assert_allclose(brief.diagnostics()["ess"], whole.diagnostics()["ess"])
