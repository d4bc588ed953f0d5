"""The whole paths of draws that have their parameters and their last state.

They are the simulation smoother's, given both. So they can be drawn whenever they are wanted, and agree with the rest.
"""

from collections.abc import Iterator
from typing import Protocol, cast

import numpy as np
from jax import Array

from tvp_models.components.state_equation import Latent
from tvp_models.data.arrays import Arrays
from tvp_models.inference.group import Quantities
from tvp_models.inference.lanes import Lanes, stacked, take
from tvp_models.inference.prediction import restored
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.numerics.kalman import simulation_smoother
from tvp_models.numerics.random_numbers import make_key, subkey, with_rng
from tvp_models.numerics.static_regression import Coefficients
from tvp_models.numerics.wide import map_widely
from tvp_models.priors.sites import Sites, Values

_DRAWS, _OF_A_LONG_SERIES, _LONG = 256, 32, 1000  # in a call; and the rows from which a series is long
_STREAM = 2**31  # of a seed's random numbers, beyond those of any chain


class WithCoefficients(Protocol):
    """What a state equation has if it `suits_block_moves`."""

    def coefficients(self, draw: Values, data: Arrays) -> Array | None:
        """The constant ones, from the posterior variables."""


def in_chunks(
    ssm: StateSpaceModel, data: Arrays, draws: Values, numbers: np.ndarray, seed: int, lanes: Lanes
) -> Iterator[Quantities]:
    """The paths of the draws with these numbers in each chain, some at a time. All have the axes (chain, draw, ...)."""
    chains, size = len(draws["final_state"]), _DRAWS if len(data.y) < _LONG else _OF_A_LONG_SERIES
    shared = stacked([data] * chains), np.full(chains, seed, np.int64), np.arange(chains)
    for first in range(0, len(numbers), size):
        wanted = numbers[first : first + size]
        filled = np.pad(wanted, (0, size - len(wanted)), "edge")
        arguments = *shared, take(draws, np.s_[:, filled]), np.tile(filled, (chains, 1))
        paths = lanes.map(paths_of, (ssm,), arguments, systems=size)
        yield take(paths, np.s_[:, : len(wanted), ..., : data.rows])


def paths_of(
    ssm: StateSpaceModel, data: Arrays, seed: Array, chain: Array, draws: Values, numbers: Array
) -> Quantities:
    key = subkey(make_key(seed), _STREAM + chain)

    def of_draw(inputs: tuple[Values, Array]) -> Quantities:
        draw, number = inputs
        model, last = restored(ssm, draw, data)
        paths = with_rng(subkey(key, number), lambda rng: simulation_smoother(rng, model, data.y, last))
        values = cast(WithCoefficients, ssm.state_equation).coefficients(draw, data)
        coefficients = None if values is None else Coefficients(values, values, values)  # only the value is read
        sites = Sites.at({})
        ssm.state_equation.report_paths(sites, data, Latent(paths, coefficients))
        return {name: quantity for name, quantity in sites.reports.items() if "time" in quantity.dims}

    return map_widely(of_draw, (draws, numbers), draws["final_state"].shape[-1])
