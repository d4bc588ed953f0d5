"""Several series in one array."""

import dataclasses
import functools
import re

import jax
import numpy as np
import pytest
import xarray as xr
from model_cases import COMBINING, FILTERING
from signal_oracle import panel

import tvp_models as tvp
from tvp_models.discounting import passes
from tvp_models.inference.lanes import Lanes, over_lanes
from tvp_models.inference.settings import Settings
from tvp_models.models.fitting import Fitting, Job

MODELS = {
    "TVC": tvp.TVC("y", **FILTERING, horizon=3),
    "STSC": tvp.STSC("y", **FILTERING, **COMBINING, horizon=3),
    "DSC": tvp.DSC("y", **COMBINING, horizon=3),
    "RollingAR": tvp.RollingAR("y", window=12, horizon=3),
}
COMPILED = ["TVC", "STSC", "DSC"]

pytestmark = pytest.mark.unoptimised


def tables(name):
    """They end within the first, the third and the second chunk of rows, and the last one awaits five targets."""
    data = [panel(seed, rows, ragged=True) for seed, rows in enumerate([60, 150, 67])]
    data[-1].iloc[-5:, 0] = np.nan
    if name == "DSC":
        return [MODELS["TVC"].fit(table).forecasts.rename(columns={"observed": "y"}) for table in data]
    return data


def fit_together(model, jobs, vector_width=0):
    model.fit_group(jobs, Fitting(Settings(), Lanes(jax.devices("cpu")[0], vector_width)))


@pytest.mark.parametrize("name", MODELS)
def test_a_series_gets_the_same_fit_in_a_group_as_alone(name):
    model, data = MODELS[name], tables(name)
    long = data[1]
    jobs = [Job(table, None) for table in data]
    jobs += [Job(long, None, model.fit(earlier)) for earlier in (long[:50], data[0])]
    too_short = Job(long[:2], None)
    fit_together(model, [too_short, *jobs])
    assert isinstance(too_short.error, tvp.DataError)
    for job in jobs:
        xr.testing.assert_identical(job.result.labelled().dataset, model.fit(job.data).dataset)


def test_only_the_rows_after_an_earlier_fit_are_computed(monkeypatch):
    model, data, lengths, run = MODELS["STSC"], panel(1), [], passes.run
    earlier = model.fit(data[:-3])

    def counting(step, group, *arguments):
        lengths.append([len(each.values) for each in group])
        return run(step, group, *arguments)

    monkeypatch.setattr(passes, "run", counting)
    earlier.update(data[-3:])
    fit_together(model, [Job(data, None, earlier), Job(data, None)])
    fit_together(dataclasses.replace(model, delta=0.5), [Job(data, None, earlier)])
    assert lengths == [[3], [3, 60], [60]]


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPILED)
def test_side_by_side_the_fits_are_the_same_to_rounding(name):
    model, jobs = MODELS[name], [Job(table, None) for table in tables(name)]
    fit_together(model, jobs, vector_width=2)
    for job in jobs:
        xr.testing.assert_allclose(job.result.labelled().dataset, model.fit(job.data).dataset, rtol=1e-9, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPILED)
def test_the_rows_lower_for_cuda_without_host_callbacks(name, monkeypatch, x64):
    job, texts = Job(tables(name)[0], None), []

    def lower(lanes, function, static, arguments, **options):
        program = jax.jit(functools.partial(over_lanes, function, static, True))
        texts.append(jax.export.export(program, platforms=["cuda"])(arguments, (), 1).mlir_module())
        raise InterruptedError

    monkeypatch.setattr(Lanes, "map", lower)
    fit_together(MODELS[name], [job], vector_width=8)
    assert isinstance(job.error, InterruptedError), job.error
    assert "stablehlo.while" in texts[0]
    assert not re.search(r"custom_call @\w*(callback|lapack|python)|stablehlo\.(infeed|outfeed|send|recv)", texts[0])
