"""The posterior weight of a VAR's large constant impacts. Usage: python benchmarks/var_modes.py [DATA_FOLDER]

A faint shock with a large impact can stand in for a later one, and chains enter and leave that region too rarely to
weigh it. So one mean impact a at a time is held near each point m of a grid, by the prior N(m, s²). The mean of
(a − m)/s² is then the slope of the log likelihood, with all else integrated out (umbrella integration; Kästner and
Thiel, 2005). Its integral, times a prior, is the posterior of a. The chain walks out, dwells, and walks back.
It lags behind the posterior both ways, so the two curves bracket the truth. Past the grid's end the likelihood is
taken to stay level. Impacts are in sds of the two series.

For a VAR of inflation, unemployment and the T-bill rate with one lag, these are the bounds on the probability of a mean
impact beyond two sds, for the impact that has the largest:

    Data                                            By default      With impact_shrinkage=None
    shrinkTVP's usmacro, with yearly inflation      below 0.1%      between 0.03% and 95%
    datasets.us_macro(), with quarterly inflation   below 0.001%    between 0.01% and 0.03%
"""

import itertools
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

from tvp_models.inference.lanes import COMPILER_OPTIONS
from tvp_models.inference.sweeps import start
from tvp_models.models.var.equation import Equation
from tvp_models.numerics.random_numbers import make_key, subkey

GRID, WIDTH, LARGE, HOPELESS = np.arange(0, 5, 0.6), 0.3, 2.0, -20.0
SETTLING, SWEEPS, DWELLING = 50, 300, 3000


class Held(Equation):
    """A coefficient with a negative unit gets the narrow prior, around its offset."""

    def define(self, sites: object, data: object, log_variance: jax.Array) -> tuple:
        states, held = super().define(sites, data, log_variance)[0], data.coefficient_unit < 0
        mean = jnp.where(held, data.coefficient_offset, states.initial_mean)
        return states._replace(
            initial_mean=mean, initial_variance=jnp.where(held, WIDTH**2, states.initial_variance)
        ), None


@partial(jax.jit, static_argnums=(0, 4), compiler_options=COMPILER_OPTIONS)
def advance(gibbs: object, state: object, data: tuple, seed: int, sweeps: int, tune: bool) -> tuple[object, jax.Array]:
    def sweep(state: object, number: jax.Array) -> tuple[object, jax.Array]:
        state = gibbs.step(subkey(make_key(seed), number), state, data, tune)
        return state, gibbs.record(state, data)[0]["impact_beta_mean"].value

    return jax.lax.scan(sweep, state, jnp.arange(sweeps))


def log_likelihoods(gibbs: object, data: tuple, state: object, series: int, shock: int, sign: int) -> np.ndarray:
    """At the points of the grid, relative to zero: on the way out and back. It turns where it is hopeless."""
    (arrays,), column, seeds = data, gibbs.terms + shock, itertools.count(2)

    def slope(point: float, settling: int) -> float:
        nonlocal state
        unit, offset = arrays.coefficient_unit.copy(), arrays.coefficient_offset.copy()
        unit[series, column], offset[series, column] = -1, sign * point
        held = (arrays._replace(coefficient_unit=unit, coefficient_offset=offset),)
        state, _ = advance(gibbs, state, held, next(seeds), settling, True)
        state, means = advance(gibbs, state, held, next(seeds), SWEEPS, False)
        draws = sign * np.asarray(means)[:, series, shock]
        return (draws.mean() - point) / WIDTH**2

    out = []
    for point in GRID:
        out.append(slope(point, SETTLING))
        if (curve := cumulative_trapezoid(out, GRID[: len(out)], initial=0))[-1] < HOPELESS:
            return np.array([np.pad(curve, (0, len(GRID) - len(curve)), "edge")] * 2)
    slope(GRID[-2], DWELLING)
    back = [slope(point, SETTLING) for point in GRID[::-1]]
    return cumulative_trapezoid([out, back[::-1]], GRID, initial=0)


def weight(prior: tvp.NormalGamma, scale: float, curves: list[np.ndarray], count: int = 8_000_000) -> str:
    """Of the large impacts, by the curves for both signs."""
    rng = np.random.default_rng(1)
    pole, shrinkage = (rng.gamma(shape, 1 / rate, count) for shape, rate in (prior.pole_prior, prior.global_prior))
    sizes = scale * abs(rng.normal(0, np.sqrt(rng.gamma(pole, 2 / (pole * (prior.global_shrinkage or shrinkage))))))
    ways = [sum(np.exp(np.interp(sizes, GRID, curve)) for curve in way) for way in zip(*curves, strict=True)]
    return " to ".join(f"{share:.3%}" for share in sorted(way[sizes > LARGE].sum() / way.sum() for way in ways))


if __name__ == "__main__":
    tables = {}
    if sys.argv[1:]:
        tables["usmacro"] = tvp.read_table(Path(sys.argv[1]) / "usmacro.csv")[["inf", "une", "tbi"]]
    tables["shipped"] = tvp.datasets.us_macro()[["infl", "unemp", "tbilrate"]]
    for name, data in tables.items():
        model = tvp.TVPVAR(list(data))
        bound = model.bind(data)
        gibbs = bound.gibbs()
        ssms = tuple(replace(ssm, state_equation=Held(**vars(ssm.state_equation))) for ssm in gibbs.stacked.ssms)
        gibbs = replace(gibbs, stacked=replace(gibbs.stacked, ssms=ssms))
        warm, _ = advance(gibbs, start(gibbs, bound.arrays, 1, 0), bound.arrays, 1, gibbs.default_warmup, True)
        for series, shock in zip(*np.tril_indices(data.shape[1], -1), strict=True):
            curves = list(map(partial(log_likelihoods, gibbs, bound.arrays, warm, series, shock), (1, -1)))
            scale = bound.series[data.columns[series]].impact_scale[shock]
            print(
                f"{name}, shock of {data.columns[shock]} on {data.columns[series]}: the weight beyond ±{LARGE:g} is "
                f"{weight(model.impact_mean_prior, scale, curves)} by default, and {weight(model.prior, 1, curves)} "
                f"with impact_shrinkage=None. Scale {scale:.2f}; log likelihoods {np.round(curves, 1).tolist()}",
                flush=True,
            )
