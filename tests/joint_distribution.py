"""A joint-distribution test (Geweke, 2004) with independent replications.

The NumPyro program draws parameters, paths and y together. A correct update, applied to the parameters given that y,
leaves their joint law unchanged. Replications are independent, so the paired differences have exact standard errors,
and slow mixing cannot hide or fake an error.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import lax, random
from numpyro.infer import Predictive
from scipy.stats import rankdata

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs
from tvp_models.inference.program import program
from tvp_models.inference.settings import Settings
from tvp_models.numerics.kalman import unroll
from tvp_models.numerics.metropolis import tune_proposals
from tvp_models.numerics.random_numbers import make_key, with_rng
from tvp_models.observation.counts import CountFamily
from tvp_models.priors.sites import Move, Sites

STAGES = ("collapsed", "gradient", "given paths", "by term", "given shocks")
LIMIT = 5.0  # standard errors; all tests together make some 10,000 comparisons, so a false alarm has odds of 0.6%
_REPLICATIONS, _SWEEPS, _ROWS = 4000, 4, 7
_X = np.column_stack([np.ones(_ROWS), np.linspace(-1.5, 2, _ROWS), np.cos(np.arange(_ROWS))])
_JOINT_REPLICATIONS = 3000
THREE_SERIES = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 3)), columns=list("abc"))
_SHOCKS = ("initial_shock", "shocks", "coefficient_shocks")
_LATENT = ("beta", "beta_mean", "contribution", "final_state", "coefficient", "fine")


def regression_rows(ssm, columns=2):
    return ssm.family.prepare(Arrays.of(None, _X[:, :columns]), 3.0)._replace(y_variance=1.0)


class JointTest:
    """Of `data`, y is replaced in each replication. All else, the scale of the default priors included, stays."""

    def __init__(self, ssm, data, seen=True, replications=_REPLICATIONS):
        self.gibbs, self.data = Gibbs(ssm), jax.device_put(data)
        model = functools.partial(program, ssm, self.data, False, False)
        draws = jax.jit(Predictive(model, num_samples=replications, parallel=True))(make_key(1))
        start = jax.jit(lambda: ssm.declare(Sites.at_start(), self.data).values())()
        values = {name: draws.get(name, jnp.zeros((replications, *value.shape))) for name, value in start.items()}
        allowed = jax.jit(jax.vmap(lambda own: ssm.log_prior(own, self.data) > -jnp.inf))(values)
        y = np.array(draws["y"], float)
        # Choosing replications by y alone leaves the law of the parameters given y as it is.
        kept = np.flatnonzero((abs(y).max(1) < 50) & allowed)
        assert len(kept) > replications / 2
        if not ssm.volatility.depends_on_y:
            y[::2, 3] = np.nan
        self.y, self.values = (
            np.where(seen, y, np.nan)[kept],
            {name: value[kept].astype(float) for name, value in values.items()},
        )
        self.paths = {name: draws[name][kept] for name in _LATENT if name in draws}
        if isinstance(ssm.family, CountFamily):
            shocks = np.hstack([draws[name][kept].reshape(len(kept), -1) for name in _SHOCKS if name in draws])
            self.values["auxiliary"] = jax.jit(lambda: lax.map(self._auxiliary, (self._inputs(3), shocks)))()
        self.tuned = jax.jit(self._tuned_state)()
        self._run = jax.jit(lambda mask: lax.map(functools.partial(self._replicate, mask), self._inputs(2)))

    def compare(self, stages=STAGES):
        """The largest z-score with its name, and the sites that moved."""
        values, paths, scores, first_scores = self._run(jnp.array([stage in stages for stage in STAGES]))
        before, after = self.values | self.paths | first_scores, values | paths | scores
        return largest_z(before, after, self.y), {
            name for name in values if (abs(values[name] - self.values[name]) > 1e-9).mean() > 0.05
        }

    def _inputs(self, seed):
        return random.split(make_key(seed), len(self.y)), self.y, self.values

    def _with_y(self, y):
        # A poor anchor, so that much is left for the exact likelihood to correct.
        anchor = None if self.data.anchor is None else jnp.log1p(jnp.nan_to_num(y)) / 2
        return self.data._replace(y=y, anchor=anchor)

    def _auxiliary(self, inputs):
        """The program has no such site. Its shocks are affine in it, so draw it from its normal law given those."""
        (key, y, values), true_shocks = inputs

        def shocks(normals):
            paths, coefficients = self.gibbs.ssm.draw_latent(None, values | {"auxiliary": normals}, self._with_y(y))
            return jnp.r_[paths.initial_shock, paths.shocks.ravel(), coefficients.shock if coefficients else []]

        normals = random.normal(key, values["auxiliary"].shape)
        slope, reached = jax.jacfwd(lambda normals: (shocks(normals),) * 2, has_aux=True)(normals)
        return normals + slope.T @ jnp.linalg.solve(slope @ slope.T, true_shocks - reached)

    def _tuned_state(self):
        """Proposals fitted to the prior, so that the independence steps are tested too."""
        state, ssm = self.gibbs.init(make_key(0), self.data), self.gibbs.ssm
        names = sorted(ssm.declare(Sites.at(state.values), self.data).values(Move.COORDINATE))
        rows = len(state.proposals.history)
        history = jnp.concatenate(
            [jnp.zeros((rows, 0)), *(self.values[name][:rows].reshape(rows, -1) for name in names)], 1
        )
        proposals = state.proposals._replace(history=history)
        tuned = with_rng(make_key(3), lambda rng: tune_proposals(rng, proposals, history[0], jnp.array(rows - 1)))
        return state._replace(proposals=tuned, leapfrog=state.leapfrog._replace(log_step=jnp.log(0.25)))

    def _replicate(self, mask, inputs):
        (key, y, values), gibbs, ssm = inputs, self.gibbs, self.gibbs.ssm
        data = self._with_y(y)

        def sweep(rng, state):
            state = gibbs.move_static(rng, state, data)  # always, since the other steps hold its draw fixed
            state = lax.cond(mask[0], lambda: gibbs.move_collapsed(rng, state, data), lambda: state)
            state = lax.cond(mask[1], lambda: gibbs.move_by_gradient(rng, state, data, False), lambda: state)
            moved = gibbs.move_given_paths(rng, state, data)
            state = lax.cond(mask[2], lambda: moved, lambda: state._replace(latent=moved.latent))
            state = lax.cond(mask[3], lambda: gibbs.move_by_term(rng, state, data), lambda: state)
            return lax.cond(mask[4], lambda: gibbs.move_given_shocks(rng, state, data), lambda: state)

        def step(number, state):
            return with_rng(random.fold_in(key, number), lambda rng: sweep(rng, state))

        def scores(values):
            return {"likelihood": ssm.log_likelihood(values, data), "prior": ssm.log_prior(values, data)}

        state = lax.fori_loop(0, _SWEEPS, step, self.tuned._replace(values=values))
        recorded = gibbs.record(state, data)[0]
        paths = {name: recorded[name].value for name in self.paths}
        both = lax.map(scores, jax.tree.map(lambda *pair: jnp.stack(pair), state.values, values))
        return state.values, paths, *({name: pair[side] for name, pair in both.items()} for side in (0, 1))


def replicate(bound, scope, with_y, program, start):
    """For several series: each replication's variables as the prior gave them, and after some sweeps from there."""
    sampler, stacked = bound.sampler(Settings()), bound.stacked

    def model():
        for name, quantity in program().items():
            numpyro.deterministic(name, quantity.value)

    draws = jax.jit(Predictive(model, num_samples=_JOINT_REPLICATIONS, parallel=True))(make_key(1))
    y = np.stack([draws[f"{scope}_{number + 1}/y"] for number in range(len(stacked.ssms))], axis=1)
    kept = abs(y).max((1, 2)) < 50  # a choice by y alone leaves the law of the rest given y as it is

    def one(inputs):
        key, draw, y = inputs
        data = with_y(y)
        state = sampler.init(key, data)

        def at_truth(series_states, series_data):
            def of_series(gibbs, number, state, data):
                def site(name):
                    own = [draw.get(f"{scope}_{n + 1}/{name}") for n in range(len(stacked.ssms))]
                    return jnp.stack([next(v for v in own if v is not None) if v is None else v for v in own])[number]

                values = {name: site(name) for name in state.values}
                states = gibbs.ssm.define(Sites.at(values), data).model.states
                latent = state.latent
                if scope == "equation":
                    latent = Latent(unroll(states, site("initial_shock"), site("shocks")))
                return state._replace(values=values, latent=latent, leapfrog=state.leapfrog._replace(log_step=-1.4))

            return stacked.map(of_series, series_states, series_data)

        state = start(state, data, draw, at_truth)
        state = lax.fori_loop(0, _SWEEPS, lambda n, s: sampler.step(random.fold_in(key, n), s, data, False), state)
        return {name: quantity.value for name, quantity in sampler.record(state, data)[0].items()}

    draws = {name: value[kept] for name, value in draws.items()}
    after = jax.jit(lambda *inputs: lax.map(one, inputs))(random.split(make_key(2), kept.sum()), draws, y[kept])
    return {name: draws[name] for name in after}, after, y[kept].reshape(kept.sum(), -1)


def largest_z(before, after, y):
    """With its name, over the paired changes of every variable."""
    size_of_y = _uniform_ranks(np.nanmean(y**2, axis=1)[:, None]) - 0.5
    worst = []
    for name in before:
        pooled = _uniform_ranks(np.concatenate([before[name], after[name]]).reshape(2 * len(y), -1)) - 0.5
        old, new = np.split(pooled, 2)
        for kind, change in ("rank", new - old), ("spread", new**2 - old**2), ("with y", (new - old) * size_of_y):
            change = np.column_stack([change, change.mean(1)])
            z = change.mean(0) / np.maximum(change.std(0), 1e-9) * np.sqrt(len(change))
            worst.append((abs(z).max() if np.isfinite(z).all() else np.inf, f"{name}: {kind}"))
    return max(worst)


def _uniform_ranks(columns):
    # Rounded, so that a value that went through a change of variables and back counts as unmoved.
    return rankdata(np.round(columns, 9), axis=0) / (len(columns) + 1)
