"""Joint-distribution tests of the sweeps over several series, and of the mixed-frequency model."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from jax import lax, random
from joint_distribution import LIMIT, JointTest, largest_z
from numpyro.infer import Predictive

import tvp_models as tvp
from tvp_models.components.state_equation import Latent
from tvp_models.models.multivariate import gibbs as factors
from tvp_models.models.var import gibbs as var
from tvp_models.numerics import factors as factor_moves
from tvp_models.numerics.kalman import unroll
from tvp_models.numerics.random_numbers import make_key
from tvp_models.priors.sites import Sites

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]

REPLICATIONS, SWEEPS = 3000, 4
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 3)), columns=list("abc"))
SD = tvp.SdPrior(0.5, 5)


@pytest.fixture(autouse=True)
def as_in_a_long_series(monkeypatch):
    """In a short one the stretches redraw every step of the factors, which would hide any error in the move before."""
    monkeypatch.setattr(factor_moves, "_ALL_STEPS_UP_TO", 2)
    monkeypatch.setattr(factor_moves, "_RAMPS", 3)


def replicate(bound, scope, with_y, program, start):
    """Each replication's variables as the prior gave them, and after some sweeps from there."""
    sampler, stacked = bound.gibbs(), bound.stacked

    def model():
        for name, quantity in program().items():
            numpyro.deterministic(name, quantity.value)

    draws = jax.jit(Predictive(model, num_samples=REPLICATIONS, parallel=True))(make_key(1))
    y = np.stack([draws[f"{scope}_{number + 1}/y"] for number in range(len(stacked.posteriors))], axis=1)
    kept = abs(y).max((1, 2)) < 50  # a choice by y alone leaves the law of the rest given y as it is

    def one(inputs):
        key, draw, y = inputs
        data = with_y(y)
        state = sampler.init(key, data)

        def at_truth(series_states, series_data):
            def of_series(gibbs, number, state, data):
                def site(name):
                    own = [draw.get(f"{scope}_{n + 1}/{name}") for n in range(len(stacked.posteriors))]
                    return jnp.stack([next(v for v in own if v is not None) if v is None else v for v in own])[number]

                values = {name: site(name) for name in state.values}
                states = gibbs.posterior.define(Sites.at(values), data).model.states
                latent = state.latent
                if scope == "equation":
                    latent = Latent(unroll(states, site("initial_shock"), site("shocks")))
                return state._replace(values=values, latent=latent, leapfrog=state.leapfrog._replace(log_step=-1.4))

            return stacked.map(of_series, series_states, series_data)

        state = start(state, data, draw, at_truth)
        state = lax.fori_loop(0, SWEEPS, lambda n, s: sampler.step(random.fold_in(key, n), s, data, False), state)
        return {name: quantity.value for name, quantity in sampler.record(state, data)[0].items()}

    draws = {name: value[kept] for name, value in draws.items()}
    after = jax.jit(lambda *inputs: lax.map(one, inputs))(random.split(make_key(2), kept.sum()), draws, y[kept])
    return {name: draws[name] for name in after}, after, y[kept].reshape(kept.sum(), -1)


def var_z(mean_prior=tvp.Ridge(1)):
    calm = tvp.StochasticVolatility(mu_sd=0.7, sigma_scale=0.4)
    model = tvp.TVPVAR(
        list("abc"), intercept=False, prior=tvp.Ridge(20), mean_prior=mean_prior, impact_shrinkage=1, volatility=calm
    )
    bound = model._bind(TABLE)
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


def factor_z():
    model = tvp.MultivariateStructural(
        "y ~ 1", [tvp.SharedLevel(2, loading_scale=1), tvp.LocalLevel(SD)], sigma_prior=SD
    )
    bound = model._bind(TABLE).resolved()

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
    before, after = (own | {"size": (np.diff(own["shared_level"]) ** 2).sum((1, 2))} for own in (before, after))
    return largest_z(before, after, y)


@pytest.mark.parametrize("z_of", [lambda: var_z(mean_prior=None), factor_z], ids=["VAR", "factors"])
def test_the_sweep_keeps_the_joint_distribution(z_of):
    z, where = z_of()
    assert z < LIMIT, where


def test_a_var_that_ignores_the_later_equations_is_found(monkeypatch):
    """That is the sweep of shrinkTVPVAR."""
    given = var.VarGibbs._given
    monkeypatch.setattr(var.VarGibbs, "_given", lambda *own: given(*own)._replace(coupling=own[-1].coupling))
    assert var_z()[0] > LIMIT


def test_factors_that_ignore_the_levels_are_found(monkeypatch):
    readings = factors._readings

    def without_steps(*arguments):
        of_levels, of_steps = readings(*arguments)
        return of_levels, of_steps._replace(value=0 * of_steps.value)

    monkeypatch.setattr(factors, "_readings", without_steps)
    assert factor_z()[0] > LIMIT


def test_the_mixed_frequency_sweep_keeps_the_joint_distribution():
    weeks = pd.date_range("2021-01-07", periods=17, freq="7D")
    components = [tvp.LocalLevel(SD), tvp.Seasonal(2, prior=SD)]
    model = tvp.MixedFrequency("y ~ x", components, "month", sigma_prior=SD, regression_prior=tvp.Ridge(2))
    bound = model._bind(model.simulate(weeks, seed=1).data)
    test = JointTest(bound.posterior, bound.arrays, seen=~np.isnan(bound.arrays.y))
    (z, where), moved = test.compare()
    assert z < LIMIT, where
    assert moved == set(test.values)
