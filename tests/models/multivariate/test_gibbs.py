"""A joint-distribution test of the sweep over the factors and the series."""

import jax.numpy as jnp
import numpy as np
import pytest
from joint_distribution import LIMIT, THREE_SERIES, largest_z, replicate

import tvp_models as tvp
from tvp_models.models.multivariate import gibbs
from tvp_models.numerics import factors

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

SD = tvp.SdPrior(0.5, 5)


@pytest.fixture(autouse=True)
def as_in_a_long_series(monkeypatch):
    """In a short one the stretches redraw every step of the factors, which would hide any error in the move before."""
    monkeypatch.setattr(factors, "_ALL_STEPS_UP_TO", 2)
    monkeypatch.setattr(factors, "_RAMPS", 3)


def factor_z():
    model = tvp.MultivariateStructural(
        "y ~ 1", [tvp.SharedLevel(2, loading_scale=1), tvp.LocalLevel(SD)], sigma_prior=SD
    )
    bound = model.bind(THREE_SERIES).resolved()

    def start(state, data, draw, at_truth):
        values = {"factors": jnp.pad(draw["factor_steps"].cumsum(0), ((1, 0), (0, 0)))}
        values["root"] = jnp.linalg.inv(draw["inverse_root"])
        return state._replace(values=values, series=at_truth(state.series, data.series))

    def with_y(y):
        return bound.arrays._replace(series=(bound.arrays.series[0]._replace(y=y.at[2, :3].set(jnp.nan)),))

    before, after, y = replicate(
        bound, "series", with_y, lambda: bound.gibbs().program(bound._each_series(), False, False, [1] * 3), start
    )
    assert (before["shared_level"] != after["shared_level"]).mean() > 0.8
    # The steps' size is what a wrong trade with the loadings would change.
    before, after = (draws | {"size": (np.diff(draws["shared_level"]) ** 2).sum((1, 2))} for draws in (before, after))
    return largest_z(before, after, y)


def test_the_sweep_keeps_the_joint_distribution():
    z, where = factor_z()
    assert z < LIMIT, where


def test_factors_that_ignore_the_levels_are_found(monkeypatch):
    readings = gibbs._readings

    def without_steps(*arguments):
        of_levels, of_steps = readings(*arguments)
        return of_levels, of_steps._replace(value=0 * of_steps.value)

    monkeypatch.setattr(gibbs, "_readings", without_steps)
    assert factor_z()[0] > LIMIT
