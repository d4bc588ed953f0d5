"""Joint-distribution tests of the sweep over the equations, and of the moves of missing values."""

import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from joint_distribution import LIMIT, THREE_SERIES, largest_z, replicate
from numpyro import handlers

import tvp_models as tvp
from tvp_models.models.var.gaps import Gaps
from tvp_models.models.var.gibbs import VarGibbs
from tvp_models.models.var.imputation import GapState
from tvp_models.numerics.distributions import normal
from tvp_models.priors.sites import Quantity

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

# Gaps side by side, in a row, after an empty row, and at the end.
IS_GAP = np.array([[0, 0, 0], [0, 0, 0], [1, 0, 1], [1, 0, 0], [0, 0, 0], [1, 1, 1], [0, 1, 0], [0, 0, 1]], bool)


def bound_to(table, mean_prior, **keywords):
    calm = tvp.StochasticVolatility(mu_sd=0.7, sigma_scale=0.4)
    priors = {"prior": tvp.Ridge(20), "mean_prior": mean_prior, "impact_shrinkage": 1, "volatility": calm}
    return tvp.TVPVAR(list("abc"), intercept=False, **priors, **keywords).bind(table)


def from_the_prior(bound):
    return bound.gibbs().program(
        [equation.arrays for equation in bound.series.values()], False, np.zeros(3), np.ones(3)
    )


def with_gaps(mean_prior):
    """Here each y is the next row's lag. A row that has no lags of its own stays as it is, but for its gaps."""
    table = THREE_SERIES.mask(IS_GAP)
    bound = bound_to(table, mean_prior, standardize=False)
    guesses, is_fitted = np.nan_to_num(bound.first.design.frame[list("abc")]), ~np.isnan(bound.first.design.y)
    sites = [f"equation_{number + 1}/y" for number in range(3)]

    def program():
        with handlers.block(hide=sites), handlers.substitute(data=dict.fromkeys(sites, jnp.zeros(7))):
            quantities = from_the_prior(bound)
        beta, impact, log_variance = (quantities[name].value for name in ("beta", "impact_beta", "log_variance"))
        noise = numpyro.sample("noise", normal(shape=(7, 3)).to_event())
        y = [guesses[0]]
        for row in range(7):
            shocks = jnp.exp(log_variance[:, row] / 2) * noise[row]
            unexplained = jnp.where(
                IS_GAP[row + 1], table.mean().to_numpy() + table.std().to_numpy() * noise[row], guesses[row + 1]
            )
            y.append(beta[..., row] @ y[-1] + shocks + impact[..., row] @ shocks[:2] if is_fitted[row] else unexplained)
        for site, seen in zip(sites, jnp.where(IS_GAP, guesses, jnp.stack(y))[1:].T, strict=True):
            numpyro.deterministic(site, seen)
        return quantities | {"imputed": Quantity(jnp.stack(y)[IS_GAP & ~IS_GAP.all(1, keepdims=True)])}

    def with_y(y):
        (stack,), lags = bound.arrays.equations, jnp.vstack([guesses[0], y.T[:-1]]) * is_fitted[:, None]
        stack = stack._replace(y=jnp.where(is_fitted, y, jnp.nan), x=jnp.asarray(stack.x).at[..., :3].set(lags[None]))
        return bound.arrays._replace(equations=(stack,))

    def start(state, data, draw, at_truth):
        return GapState(at_truth(state.equations, data.equations), (draw["imputed"] - data.gaps.guess) / data.gaps.unit)

    return replicate(bound, "equation", with_y, program, start)


def test_the_sweep_keeps_the_joint_distribution():
    before, after, y = with_gaps(mean_prior=None)
    assert all((before[name] != after[name]).mean() > 0.3 for name in before)
    z, where = largest_z(before, after, y)
    assert z < LIMIT, where


def test_a_gap_that_moves_without_its_prior_is_found(monkeypatch):
    def keep_equations(self, key, state, data, tune):
        return self.stacked.in_order(
            self.stacked.map(lambda gibbs, _, *arguments: self._part(gibbs, *arguments), state, data)
        ), state

    monkeypatch.setattr(VarGibbs, "move_equations", keep_equations)  # which take longest to compile
    monkeypatch.setattr(Gaps, "log_prior", lambda self, shifts: 0.0)
    z, where = largest_z(*with_gaps(tvp.Ridge(8)))
    assert z > LIMIT and where.startswith("imputed")


def test_a_var_that_ignores_the_later_equations_is_found(monkeypatch):
    """That is the sweep of shrinkTVPVAR."""
    given, bound = VarGibbs._given, bound_to(THREE_SERIES, tvp.Ridge(1))
    monkeypatch.setattr(
        VarGibbs, "_given", lambda *arguments: given(*arguments)._replace(coupling=arguments[-1].coupling)
    )
    before, after, y = replicate(
        bound,
        "equation",
        lambda y: (bound.arrays[0]._replace(y=y.at[:, 3].set(jnp.nan)),),
        lambda: from_the_prior(bound),
        lambda state, data, draw, at_truth: at_truth(state, data),
    )
    assert largest_z(before, after, y)[0] > LIMIT
