"""The sweep under NumPyro's distributions and a user's own parts, against the prior of the program."""

import numpy as np
import numpyro.distributions as dist
import pytest
from custom_parts import Growing, WeekendEcho
from joint_distribution import LIMIT, STAGES, JointTest, regression_rows
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import gibbs
from tvp_models.priors.sites import Move

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


def regression():
    signs = dist.TruncatedNormal(0.3, 1.0, low=np.array([-5.0, 0]))
    posterior = tvp.TVPRegression(
        "y ~ x", prior=Growing(), mean_prior=signs, volatility=dist.Uniform(0.2, 1)
    ).state_space_model()
    return JointTest(posterior, regression_rows(posterior))


def structural():
    echo = WeekendEcho(prior=dist.HalfNormal())
    model = tvp.Structural("y ~ 0 + x + z", [echo], regression_prior=dist.LogNormal(-1, 0.5))
    bound = model.bind(daily_table(8))
    return JointTest(bound.ssm, bound.arrays)


@pytest.mark.parametrize("case", [regression, structural])
def test_every_update_keeps_the_joint_distribution(case, monkeypatch):
    monkeypatch.setattr(gibbs, "_MANY_TERMS", 2)
    test = case()
    for stages in ["given paths", "by term", "given shocks"], STAGES:
        (z, where), moved = test.compare(stages)
        assert z < LIMIT, f"{stages}: {where}"
    assert moved == set(test.values)


def test_a_coefficient_that_moves_as_if_it_were_a_scale_is_found(monkeypatch):
    def all_sites(self, state, data):
        return self._moved_by(Move.COLLAPSED, state.values, data)

    monkeypatch.setattr(gibbs.Gibbs, "_scales", all_sites)
    assert regression().compare(["given shocks"])[0][0] > LIMIT
