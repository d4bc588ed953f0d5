"""Newton's method by differences, and the proposals that build on what it and the weights have found."""

import jax
import numpy as np
import pytest
from scipy import stats

from tvp_models.inference.lanes import take
from tvp_models.numerics import importance, independence
from tvp_models.numerics.importance import Pool
from tvp_models.numerics.modes import climbed, find_modes
from tvp_models.numerics.random_numbers import make_key, with_rng


def mode_from(start, log_density):
    return climbed(lambda _, points: log_density(points), np.array([[start]], float), np.ones((1, 1), bool))


@jax.jit
def sample_of(proposal):
    points = with_rng(make_key(0), lambda rng: proposal.draw(rng, 20_000))
    return points, proposal.log_density(points)


def weighed(proposal, log_density):
    points, log_proposals = jax.device_get(sample_of(proposal))
    return points, log_density(points) - log_proposals


def test_the_mode_of_a_normal_law_gives_its_covariance_and_its_mass(x64):
    law = stats.multivariate_normal([3, -2], [[1, 0.29], [0.29, 0.09]])
    modes = mode_from([0, 0], lambda points: law.logpdf(points) + 7)
    assert modes.covariances[0, 0] == pytest.approx(law.cov, abs=1e-6)
    assert modes.log_masses[0, 0] - law.logpdf(modes.points[0, 0]) + law.logpdf(law.mean) == pytest.approx(7, abs=1e-4)
    assert law.logpdf(law.mean) - law.logpdf(modes.points[0, 0]) < 0.1
    mass, error = importance.log_mean_weight(weighed(take(independence.first_proposals(modes, 0), 0), law.logpdf)[1])
    assert abs(mass) < 4 * error < 0.05


def test_it_follows_a_curved_ridge():
    def log_density(points):
        return -100 * (points[:, 1] - points[:, 0] ** 2) ** 2 - 5 * (points[:, 0] - 1) ** 2

    rough = mode_from([-2, 4], log_density).points[0, 0]  # a climb has a limited number of moves
    assert mode_from(rough, log_density).points[0, 0] == pytest.approx([1, 1], abs=0.15)


def test_each_series_gets_its_narrow_modes_far_from_the_start_in_the_order_of_their_mass():
    centres, sds = np.array([[-3, 9, -3], [5, -3, -3], [0, 0, 0]]), np.array([0.3, 0.3, 1])
    shares = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])

    def log_densities(series, points):
        by_part = stats.norm.logpdf(points[:, None], centres, sds[:, None]).sum(2)
        return np.logaddexp.reduce(np.log(shares[series]) + by_part, axis=1)

    modes = find_modes(log_densities, 2, 3)
    assert modes.counts.tolist() == [3, 3]
    series, tops = np.repeat([0, 1], 3), np.vstack([centres, centres[::-1]])
    left = log_densities(series, tops) - log_densities(series, np.concatenate(modes.points[:, :3]))
    assert np.exp(modes.log_masses[:, :3].ravel() + left) == pytest.approx([0.7, 0.2, 0.1, 0.6, 0.3, 0.1], rel=0.01)
    assert left.max() < 0.1
    alone = find_modes(lambda series, points: log_densities(series + 1, points), 1, 3)
    np.testing.assert_array_equal(alone.points[0], modes.points[1])


def test_a_start_that_is_impossible_gives_no_mode():
    assert mode_from([0, 0], lambda points: np.full(len(points), -np.inf)).counts == 0


def test_a_pool_has_each_point_in_proportion_to_its_weight():
    weights = np.array([[0, 5, 2.5, 0, 2.5], [0, 0, 0, 0, 0]])
    pool = Pool.of(np.tile(np.arange(5.0)[:, None], (2, 1, 1)), weights, 20, np.array([0.99, 0.01]))
    assert np.bincount(pool.points[0, :, 0].astype(int)).tolist() == [0, 10, 5, 0, 5]
    assert pool.worth.tolist() == [10, 0]


@pytest.mark.slow
def test_patches_cover_an_arm_that_the_pool_missed(x64):
    def log_density(points):
        parts = (0.9, [0, 0]), (0.1, [5, 0])
        return np.logaddexp(*(np.log(share) + stats.norm.logpdf(points, at, 0.5).sum(1) for share, at in parts))

    rng = np.random.default_rng(0)
    first = take(independence.first_proposals(mode_from([0, 0], log_density), 0), 0)
    pool, uniforms = Pool(rng.normal(0, 0.5, (1000, 2)), 500.0), rng.random(16)
    points, poor = weighed(jax.jit(independence.refitted)(first, pool, False, uniforms), log_density)
    heavy = points[np.argsort(-poor)[:100]]
    patched = jax.jit(independence.closely_refitted)(first, pool, heavy, log_density(heavy), uniforms)
    _, better = weighed(patched, log_density)
    assert importance.effective_size(better) > 5 * importance.effective_size(poor)
    mass, error = importance.log_mean_weight(better)
    assert abs(mass) < 4 * error < 0.1
