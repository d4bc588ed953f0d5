"""Newton's method by differences, and the proposals that build on what it and the weights have found."""

import numpy as np
import pytest
from scipy import stats

from tvp_models.numerics import independence
from tvp_models.numerics.independence import Proposal, Weighted
from tvp_models.numerics.modes import Climber, find_modes, stencil


def climbed(log_density, start):
    climber = Climber(np.array(start, float))
    for _ in range(60):
        if not climber.has_arrived:
            climber.take(log_density(climber.trial + stencil(len(start))))
    assert climber.has_arrived
    return climber


def test_the_mode_of_a_normal_law_gives_its_covariance_and_its_mass():
    law = stats.multivariate_normal([3, -2, 1], [[1, 0.29, 0], [0.29, 0.09, 0], [0, 0, 0.01]])
    mode = climbed(lambda points: law.logpdf(points) + 7, [0, 0, 0])
    assert mode.covariance == pytest.approx(law.cov, abs=1e-6)
    assert mode.log_mass + mode.gain == pytest.approx(7, abs=1e-4)
    proposal = independence.with_modes(Proposal.broad(3, 0), [mode])
    points = proposal.draw(np.random.default_rng(0), 2000)
    mass, error = independence.log_mean_weight(law.logpdf(points) - proposal.log_density(points))
    assert abs(mass) < 4 * error < 0.15


def test_it_follows_a_curved_ridge():
    mode = climbed(lambda points: -100 * (points[:, 1] - points[:, 0] ** 2) ** 2 - 5 * (points[:, 0] - 1) ** 2, [-2, 4])
    assert mode.point == pytest.approx([1, 1], abs=0.15)


def test_the_search_finds_narrow_modes_far_from_the_start_and_orders_them_by_mass():
    parts = (0.7, [-3, 9, -3], 0.3), (0.2, [5, -3, -3], 0.3), (0.1, [0, 0, 0], 1.0)
    search = find_modes(3)
    with pytest.raises(StopIteration) as done:
        points = next(search)
        while True:
            each = [np.log(share) + stats.norm.logpdf(points, at, sd).sum(1) for share, at, sd in parts]
            points = search.send(np.logaddexp.reduce(each))
    assert np.exp([mode.log_mass + mode.gain for mode in done.value.value]) == pytest.approx([0.7, 0.2, 0.1], rel=0.01)


def test_a_start_that_is_impossible_ends_the_climb():
    assert climbed(lambda points: np.full(len(points), -np.inf), [0, 0]).log_density == -np.inf


def test_patches_cover_an_arm_that_the_proposal_missed():
    def log_density(points):
        parts = (0.9, [0, 0]), (0.1, [5, 0])
        return np.logaddexp(*(np.log(share) + stats.norm.logpdf(points, at, 0.5).sum(1) for share, at in parts))

    def weighed(proposal):
        points = proposal.draw(np.random.default_rng(0), 20_000)
        return Weighted(points, log_density(points) - proposal.log_density(points))

    poor = Proposal.broad(2, 0, spread=0.8)
    better = weighed(independence.patched(poor, *independence.heaviest(weighed(poor), poor)))
    assert better.efficiency > 5 * weighed(poor).efficiency
    mass, error = independence.log_mean_weight(better.log_weights)
    assert abs(mass) < 4 * error < 0.1
