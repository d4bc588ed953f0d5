"""The posterior weight of a VAR's large constant impacts. Usage: python benchmarks/var_modes.py [DATA_FOLDER]

A faint shock with a large impact can stand in for a later one, and chains enter and leave that region too rarely to
weigh it. So one mean impact a at a time is held near each point m of a grid, by the prior N(m, s²). The mean of
(a − m)/s² is then the slope of the log likelihood, with all else integrated out (umbrella integration; Kästner and
Thiel, 2005). Its integral, times the default prior, is the posterior of a. Past the grid's end the likelihood is taken
to fall no further. Impacts are in sds of the two series.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import tvp_models as tvp

# isort: split
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import cumulative_trapezoid

from tvp_models.components.equation import Equation
from tvp_models.inference.chains import Chains, Sampling
from tvp_models.inference.settings import Settings
from tvp_models.inference.warm_start import first_states

GRID, WIDTH, LARGE, HOPELESS = np.arange(0, 5, 0.6), 0.3, 2.0, -20.0
SETTLING, SWEEPS = 50, 300


class Held(Equation):
    """A coefficient with a negative unit gets the narrow prior, around its offset."""

    def define(self, sites: object, data: object, log_variance: jax.Array) -> tuple:
        states, held = super().define(sites, data, log_variance)[0], data.coefficient_unit < 0
        mean = jnp.where(held, data.coefficient_offset, states.initial_mean)
        return states._replace(
            initial_mean=mean, initial_variance=jnp.where(held, WIDTH**2, states.initial_variance)
        ), None


def advance(chains: Chains, sweeps: int, tune: bool) -> np.ndarray:
    sizes = np.diff([*range(0, sweeps, chains.longest_chunk), sweeps]).tolist()
    return np.concatenate([chains.advance(size, 1, tune)[0]["impact_beta_mean"].value[0] for size in sizes])


def log_likelihoods(sampling: Sampling, states: list, series: int, shock: int, sign: int) -> np.ndarray:
    """At the points of the grid, relative to zero, until it is hopeless."""
    (arrays,), column, slopes = sampling.data, sampling.sampler.terms + shock, []
    for number, point in enumerate(GRID):
        unit, offset = arrays.coefficient_unit.copy(), arrays.coefficient_offset.copy()
        unit[series, column], offset[series, column] = -1, sign * point
        held = (arrays._replace(coefficient_unit=unit, coefficient_offset=offset),)
        chains = Chains(sampling._replace(data=held, settings=Settings(chains=1, seed=number)), states)
        advance(chains, SETTLING, tune=True)
        slopes.append((sign * advance(chains, SWEEPS, tune=False)[:, series, shock].mean() - point) / WIDTH**2)
        states, curve = chains.states, cumulative_trapezoid(slopes, GRID[: number + 1], initial=0)
        if curve[-1] < HOPELESS:
            break
    return curve


def prior_sizes(prior: tvp.NormalGamma, count: int = 4_000_000) -> np.ndarray:
    rng = np.random.default_rng(1)
    pole, shrinkage = (rng.gamma(shape, 1 / rate, count) for shape, rate in (prior.pole_prior, prior.global_prior))
    return abs(rng.normal(0, np.sqrt(rng.gamma(pole, 2 / (pole * shrinkage)))))


if __name__ == "__main__":
    tables = {"shipped": tvp.datasets.us_macro()[["infl", "unemp", "tbilrate"]]}
    if sys.argv[1:]:
        tables["usmacro"] = tvp.read_table(Path(sys.argv[1]) / "usmacro.csv")[["inf", "une", "tbi"]]
    for name, data in tables.items():
        model = tvp.TVPVAR(list(data))
        problem, sizes = model._prepare(data), prior_sizes(model.prior)
        gibbs = problem.gibbs()
        targets = tuple(replace(own, component=Held(**vars(own.component))) for own in gibbs.members.targets)
        gibbs = replace(gibbs, members=replace(gibbs.members, targets=targets))
        sampling = Sampling(gibbs, problem.arrays, len(problem.index), Settings(chains=1, seed=1))
        warm = Chains(sampling, first_states(sampling)[0])
        advance(warm, gibbs.default_warmup, tune=True)
        for series, shock in zip(*np.tril_indices(data.shape[1], -1), strict=True):
            curves = list(map(partial(log_likelihoods, sampling, warm.states, series, shock), (1, -1)))
            weights = sum(np.exp(np.interp(sizes, GRID[: len(curve)], curve)) for curve in curves)
            print(
                f"{name}: shock of {data.columns[shock]} on {data.columns[series]}: beyond ±{LARGE:g} lie "
                f"{(sizes > LARGE).mean():.2%} of the prior and {weights[sizes > LARGE].sum() / weights.sum():.3%} of the "
                f"posterior. Log likelihoods: {[curve.round(1).tolist() for curve in curves]}",
                flush=True,
            )
