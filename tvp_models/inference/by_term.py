"""Moves of one term's scales with its own path integrated out, given the other terms' paths.

A pass over one state costs a small part of one over all, so every term gets several tries in each sweep.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int, PyTree

from tvp_models.inference.state_space_model import System
from tvp_models.numerics import metropolis
from tvp_models.numerics.kalman import Paths, StateSpace, log_likelihood, signal, simulation_smoother
from tvp_models.numerics.random_numbers import RandomNumbers


def move_terms(
    rng: RandomNumbers,
    position: Array,
    paths: Paths,
    system: Callable[[Array], System],
    log_prior: Callable[[Array], Array],
    proposals: metropolis.Proposals,
    order: Int[Array, "terms tries"],
) -> tuple[Array, Paths]:
    """The states must be random walks, and the coordinates in a row of `order` must concern that term alone."""

    def visit(rng: RandomNumbers, term: Array, state: PyTree) -> PyTree:
        position, paths, errors = state

        def of_term(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, term, 1, leaf.ndim - 1), tree)

        def alone(position: Array) -> StateSpace:
            model = system(position).model
            return model._replace(states=of_term(model.states))

        def log_density(position: Array) -> Array:
            return log_prior(position) + log_likelihood(alone(position), y)

        steps = alone(position).states.steps
        y = errors + signal(steps, of_term(paths).states)
        position = metropolis.coordinate_sweep(rng, position, proposals, log_density, order[term], order.shape[1])
        path = simulation_smoother(rng, alone(position), y)
        paths = jax.tree.map(
            lambda all, new: lax.dynamic_update_slice_in_dim(all, new, term, all.ndim - 1), paths, path
        )
        return position, paths, y - signal(steps, path.states)

    whole = system(position)
    errors = jnp.asarray(whole.y) - signal(whole.model.states.steps, paths.states)
    return rng.loop(len(order), visit, (position, paths, errors))[:2]
