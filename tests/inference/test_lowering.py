"""No GPU runs these tests, so they check that the vectorised sweeps can be built for one."""

import functools
import re

import jax
import numpy as np
import pytest
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import diagnostics, lanes, sweeps
from tvp_models.inference.block import paths, scoring, tuning
from tvp_models.inference.settings import Settings
from tvp_models.numerics import independence
from tvp_models.numerics.importance import Pool
from tvp_models.numerics.modes import Modes

TABLE = daily_table(40)
WEEKLY = tvp.MixedFrequency("y ~ x", [tvp.LocalLevel()], "week")
MODELS = {
    "structural": (tvp.Structural("y ~ x", [tvp.LocalLinearTrend(), tvp.Seasonal(7)]), TABLE),
    "SV in mean": (tvp.SVInMean("y ~ x", shrinkage="dhs"), TABLE),
    "counts": (tvp.TVPRegression("n ~ x", prior=tvp.DynamicTripleGamma(), family=tvp.Poisson()), TABLE),
    "VAR": (tvp.TVPVAR(["y", "x"]), TABLE),
    "factors": (tvp.MultivariateStructural("v ~ 1", [tvp.SharedLevel(2), tvp.LocalLevel()]), TABLE),
    "mixed": (WEEKLY, TABLE.assign(y=TABLE["y"].where(TABLE.index.day_of_week == 6))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_vectorized_sweeps_lower_for_cuda_without_host_callbacks(name, x64):
    model, data = MODELS[name]
    sampler, arrays, *_ = model.sampling(model.bind(data), Settings())
    state, order = sweeps.start.eval_shape(sampler, arrays, 0, 0), sweeps.Order(*[0] * 6, np.arange(5))
    assert_lowers(sweeps.next_draws, (sampler, 25, 7), (state, arrays, order), (True, 5))


@pytest.mark.slow
def test_the_block_kernel_lowers_for_cuda_without_host_callbacks(x64):
    bound = MODELS["structural"][0].bind(TABLE)
    reals, indicators, *_ = scoring.sizes_of(bound.ssm, bound.arrays)
    points, stream, numbers = np.zeros((scoring.ROUND, reals + indicators)), np.zeros(2, int), np.zeros(scoring.ROUND)
    assert_lowers(scoring.scored, (bound.ssm,), (bound.arrays, points, 0, stream), (True,))
    shapes = {name: one.value.shape for name, one in bound.shapes_of_a_draw.items() if "time" not in one.dims}
    draws = {name: np.zeros((8, *shape)) for name, shape in shapes.items()}
    assert_lowers(paths.paths_of, (bound.ssm,), (bound.arrays, 0, 0, draws, np.arange(8)))
    modes = Modes(np.zeros((1, 4, reals)), np.tile(np.eye(reals), (1, 4, 1, 1)), np.zeros((1, 4)))
    proposal = lanes.take(independence.first_proposals(modes, indicators), 0)
    assert_lowers(tuning.next_round, (), (proposal, points[0], 0, stream))
    assert_lowers(independence.refitted, (), (proposal, Pool(points, 1.0), False, numbers))
    assert_lowers(independence.walk, (), (numbers, numbers, numbers))
    assert_lowers(diagnostics.ess_and_r_hat, (), (np.zeros((2, 100, 3)),))


def assert_lowers(function, static, one_lane, shared=()):
    arguments = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((8, *np.shape(leaf)), jax.numpy.result_type(leaf)), one_lane
    )
    program = jax.jit(functools.partial(lanes.over_lanes, function, static, True))
    exported = jax.export.export(program, platforms=["cuda"])(arguments, shared, 8)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|python", call)]
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
