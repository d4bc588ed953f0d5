"""No GPU runs these tests, so they check that the vectorised sweeps can be built for one."""

import re

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import vectorized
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
    sampling, mesh = model._sampling(model._bind(data), Settings()), Mesh(np.array(jax.devices()), ("chains",))
    exported = jax.export.export(vectorized.vectorized_chunks, platforms=["cuda"])(
        sampling.sampler, mesh, *vectorized.vectorized_shapes(sampling, mesh, 8)
    )
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in text
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|python", call)]
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
