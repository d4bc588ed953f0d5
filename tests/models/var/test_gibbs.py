"""A joint-distribution test of the sweep over the equations."""

import jax.numpy as jnp
import numpy as np
import pytest
from joint_distribution import LIMIT, THREE_SERIES, largest_z, replicate

import tvp_models as tvp
from tvp_models.models.var.gibbs import VarGibbs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


def var_z(mean_prior=tvp.Ridge(1)):
    calm = tvp.StochasticVolatility(mu_sd=0.7, sigma_scale=0.4)
    model = tvp.TVPVAR(
        list("abc"), intercept=False, prior=tvp.Ridge(20), mean_prior=mean_prior, impact_shrinkage=1, volatility=calm
    )
    bound = model._bind(THREE_SERIES)
    equations = [own.arrays for own in bound.series.values()]
    before, after, y = replicate(
        bound,
        "equation",
        lambda y: (bound.arrays[0]._replace(y=y.at[:, 3].set(jnp.nan)),),
        lambda: bound.gibbs().program(equations, False, np.zeros(3), np.ones(3)),
        lambda state, data, draw, at_truth: at_truth(state, data),
    )
    assert all((before[name] != after[name]).mean() > 0.3 for name in before)
    return largest_z(before, after, y)


def test_the_sweep_keeps_the_joint_distribution():
    z, where = var_z(mean_prior=None)
    assert z < LIMIT, where


def test_a_var_that_ignores_the_later_equations_is_found(monkeypatch):
    """That is the sweep of shrinkTVPVAR."""
    given = VarGibbs._given
    monkeypatch.setattr(VarGibbs, "_given", lambda *own: given(*own)._replace(coupling=own[-1].coupling))
    assert var_z()[0] > LIMIT
