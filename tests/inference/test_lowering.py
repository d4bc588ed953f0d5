"""No GPU runs these tests, so they check that the vectorised sweeps can be built for one."""

import functools
import re

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import vectorized, wide_passes
from tvp_models.inference.settings import Settings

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
    sampling, mesh = model._sampling(model.bind(data), Settings()), Mesh(np.array(jax.devices()), ("chains",))
    one = sampling.shapes()[0], sampling.data, vectorized.Order(*[0] * 6)
    chains = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((8, *np.shape(leaf)), jax.numpy.result_type(leaf)), one)
    assert_lowers(functools.partial(vectorized.sweeps, sampling.sampler), chains, (True,), mesh)


@pytest.mark.slow
def test_the_wide_passes_lower_for_cuda_without_host_callbacks(x64):
    bound, mesh = MODELS["structural"][0].bind(TABLE), Mesh(np.array(jax.devices()), ("chains",))
    points = np.zeros((64, sum(wide_passes.sizes_of(bound.ssm, bound.arrays)[:2])))
    for function, own in (
        (wide_passes.log_densities, points),
        (wide_passes.variables, (1, 0, points, np.arange(64), np.ones(64, bool))),
    ):
        chains = jax.tree.map(lambda leaf: np.stack([leaf] * 8), (bound.arrays, own))
        assert_lowers(functools.partial(function.__wrapped__, bound.ssm), chains, (), mesh)


def assert_lowers(function, chains, shared, mesh):
    exported = jax.export.export(vectorized.sharded(function, mesh), platforms=["cuda"])(chains, shared)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in text
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|python", call)]
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
