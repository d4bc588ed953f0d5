"""Scans as kernels, interpreted, against what the processor runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tvp_models.numerics.autoregression import accumulate
from tvp_models.numerics.distributions import LogGamma
from tvp_models.numerics.kalman import (
    Spillover,
    States,
    StateSpace,
    Step,
    kalman_filter,
    log_likelihood,
    simulation_smoother,
)
from tvp_models.numerics.metropolis import coordinate_sweep, untuned_proposals
from tvp_models.numerics.random_numbers import make_key, with_rng
from tvp_models.numerics.special_functions import FORMULAS
from tvp_models.numerics.wide import for_accelerator, map_widely, wide_scan

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
ROWS = 6


def assert_same_as_on_the_processor(function, *arguments, kernels):
    jitted = jax.jit(function)
    wanted = jitted(*arguments)
    with for_accelerator(interpret=True):
        assert str(jitted.trace(*arguments).jaxpr).count("= kernel_scan[") == kernels
        got = jitted(*arguments)
    for ours, theirs in zip(jax.tree.leaves(got), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12, strict=True)


def tally(carry, row):
    (total, count, was_high), (value, is_seen, weight) = carry, row
    total = jnp.where(is_seen, total[::-1] / 2 + weight * value, total)
    is_high = was_high | ((total[0] > 1) & count.astype(bool))
    return (total, count + is_seen, is_high), (total.sum(0) ** 2, count, is_high)


def tallies(reverse, values, is_seen, weights):
    start = jnp.zeros(2), jnp.zeros((), int), jnp.array(False)
    return wide_scan(tally, start, (values, is_seen, weights), reverse)


@pytest.mark.parametrize(("series", "points", "reverse"), [(2, 130, False), (3, 2, True)])
def test_nested_vmaps_of_any_size_make_one_kernel(series, points, reverse):
    rng = np.random.default_rng(0)
    values, is_seen = rng.normal(size=(series, points, ROWS, 2)), rng.random((series, ROWS)) < 0.7

    def of_series(values, is_seen, weights):
        return jax.vmap(lambda values, weights: tallies(reverse, values, is_seen, weights), (0, 1))(values, weights)

    weights = rng.normal(size=(ROWS, points))
    assert_same_as_on_the_processor(jax.vmap(of_series, (0, 0, None)), values, is_seen, weights, kernels=1)


def system(kind, scale):
    rng, size = np.random.default_rng(0), 3
    steps = Step(rng.normal(size=(ROWS, size)), scale * rng.exponential(size=(ROWS, size)) * np.array([1, 0, 1]))
    if kind == "spillover":
        receiver = np.tile([0.0, 1, 0], (ROWS, 1))
        steps = steps._replace(spillover=Spillover(receiver, rng.normal(size=(ROWS, size)) * (1 - receiver)))
    else:
        transition, loading, tail = (rng.normal(0, 0.6, (ROWS, *shape)) for shape in [(2, 2), (1, size), (1, size)])
        steps = steps._replace(transition=transition, loading=loading, tail=tail, offset=rng.normal(size=ROWS))
    y = np.where(np.arange(ROWS) % 4 == 1, np.nan, rng.normal(size=ROWS))
    return StateSpace(States(steps, rng.normal(size=size), np.array([2, 1, 0.0])), rng.exponential(size=ROWS)), y


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["transition and tail", "spillover"])
def test_the_filter_of_several_series_is_a_kernel(kind):
    def filtered(scale):
        model, y = system(kind, scale)
        states = model.states._replace(initial_mean=np.eye(2, 3))
        return kalman_filter(model._replace(states=states), np.c_[y, np.arange(ROWS)])

    assert_same_as_on_the_processor(lambda scales: map_widely(filtered, scales, 3), np.arange(1.0, 4), kernels=1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["transition and tail", "spillover"])
def test_the_smoother_is_four_kernels(kind):
    def draw(scale):
        return with_rng(make_key(0), lambda rng: simulation_smoother(rng, *system(kind, scale)))

    assert_same_as_on_the_processor(jax.vmap(draw), np.arange(1.0, 4), kernels=4)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "kernels"), [("transition and tail", 0), ("spillover", 3)])
def test_gradients_are_kernels_where_the_smoother_gives_them(kind, kernels):
    slope = jax.grad(lambda scale: log_likelihood(*system(kind, scale)))
    assert_same_as_on_the_processor(jax.vmap(slope), np.arange(1.0, 4), kernels=kernels)


@pytest.mark.slow
def test_a_scan_needs_no_vmap_or_jit():
    with for_accelerator(interpret=True):
        np.testing.assert_allclose(accumulate(jnp.array([1, 0.5]), jnp.ones((3, 2))), [[1, 1], [2, 1.5], [3, 1.75]])


@pytest.mark.slow
@pytest.mark.parametrize(("size", "change"), [(2, jnp.arctan), (600, jnp.negative)])
def test_other_operations_and_large_carries_keep_the_scan(size, change):
    def last(rows):
        return wide_scan(lambda carry, row: (change(carry) + row, None), jnp.ones(size), rows)[0]

    rows = np.random.default_rng(0).normal(size=(7, ROWS, size))
    assert_same_as_on_the_processor(lambda rows: map_widely(last, rows, 30), rows, kernels=0)


@pytest.mark.slow
def test_the_kernels_lower_for_cuda_and_store_only_what_is_read():
    def density_and_tally(scale):
        model, y = system("transition and tail", scale)
        return log_likelihood(model, y), tallies(True, model.states.steps.variance[:, :2], y > 0, y)

    with for_accelerator():
        traced = jax.jit(jax.vmap(density_and_tally)).trace(np.ones(200))
        lines = traced.lower(lowering_platforms=("cuda",)).as_text().splitlines()
    filter_call, _ = (line for line in lines if "custom_call @mosaic_gpu" in line)
    assert filter_call.endswith(f"-> (tensor<1x{ROWS}x1x256xf64>, tensor<1x{ROWS}x1x256xf64>)")


def test_the_special_functions_are_jaxs():
    x = np.r_[-np.inf, -30.7, -2, -0.4, 0, 1e-300, 1e-9, 0.1, 0.5, 1, 2, 3, 7.9, 8, 45.5, 1e40, np.inf, np.nan]
    for name, formula in FORMULAS.items():
        arguments = np.meshgrid(x[1:-2], x[1:-2]) if name == "pow" else [x[1:] if name == "lgamma" else x]
        wanted = getattr(lax, name)(*arguments)
        np.testing.assert_allclose(jax.jit(formula)(*arguments), wanted, rtol=1e-12, atol=1e-12, err_msg=name)


@pytest.mark.slow
def test_a_sweep_over_coordinates_is_one_kernel():
    def moved(seed, shape):
        def log_density(position):
            return (
                LogGamma(shape + jnp.exp(position[0])).log_prob(position).sum() - position[0] ** 2 + position[:0].sum()
            )

        start = jnp.array([0.0, 1, 2])
        proposals = untuned_proposals(start)._replace(independent_share=jnp.array(0.5))
        order = jnp.tile(jnp.arange(3), 4)
        return with_rng(make_key(seed), lambda rng: coordinate_sweep(rng, start, proposals, log_density, order, 12))

    assert_same_as_on_the_processor(jax.vmap(moved), np.arange(9), np.linspace(0.1, 3, 9), kernels=1)
