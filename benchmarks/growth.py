"""How the cost grows with rows, series, terms, signals and cores, and what a first run takes."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from measure import compile_seconds, in_new_process, peak_gigabytes, run_parts, show, timed, timed_fit

# isort: split
import jax
import numpy as np
import workloads

import tvp_models as tvp
from tvp_models.inference.lanes import COMPILER_OPTIONS, size_in_bytes
from tvp_models.inference.settings import Settings
from tvp_models.inference.sweeps import Order, next_draws, shapes_of_a_draw, start

_LEVEL, _FACTORS = [tvp.LocalLevel()], tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel(2), tvp.LocalLevel()])
_ZOO = {
    "TVPRegression": (tvp.TVPRegression("y ~ a + b + c", volatility=tvp.ConstantVariance()), {}),
    "with SV": (tvp.TVPRegression("y ~ a + b + c", volatility=tvp.StochasticVolatility()), {}),
    "SVInMean, dhs": (tvp.SVInMean("y ~ 1", shrinkage="dhs"), {"theta": 1e-6, "sv_delta": 0.0}),
    "Structural": (tvp.Structural("y ~ a + b", [tvp.LocalLinearTrend(), tvp.Seasonal(12)]), {}),
    "Poisson": (tvp.Structural("y ~ 1", [tvp.LocalLevel(tvp.SdPrior(0.02))], family=tvp.Poisson()), {}),
    "TVPVAR": (tvp.TVPVAR(["a", "b", "c"]), {}),
    "MultivariateStructural": (_FACTORS, {}),
    "MixedFrequency": (tvp.MixedFrequency("y ~ a", _LEVEL, "month"), {}),
}


def sweep_cost(model: Any, data: Any) -> tuple[float, float, float]:
    """Seconds to compile; CPU milliseconds of a tuned sweep; bytes of a chain's state, scratch and one draw."""
    compiling, sampling = compile_seconds(model, data), model.sampling(model.bind(data), Settings())
    with jax.enable_x64(True):
        sampler, arrays = sampling.sampler, jax.device_put(sampling.data)
        chunk = jax.jit(functools.partial(next_draws, sampler, 1, 1), compiler_options=COMPILER_OPTIONS)
        order = Order(seed=1, chain=0, position=0, draws=1, thin=200, kept=0, checkpoints=np.arange(5))
        state = jax.block_until_ready(chunk(start(sampler, arrays, 1, 0), arrays, order, True, 1))[0]
        arguments = state, arrays, order._replace(position=1, thin=100), False, 1
        compiled = chunk.lower(*arguments).compile()
        milliseconds = 10 * timed(lambda: jax.block_until_ready(compiled(*arguments))).cpu_seconds
    working = compiled.memory_analysis().temp_size_in_bytes + size_in_bytes((state, shapes_of_a_draw(sampler, arrays)))
    return compiling, milliseconds, working


def _pairs(title: str, cases: dict[str, tuple[Any, list[Any]]]) -> None:
    table = {}
    for name, (model, tables) in cases.items():
        (compiling, small, few), (_, large, many) = (sweep_cost(model, data) for data in tables)
        table[name] = {"compile (s)": compiling, "sweep (ms)": small, "time ×": large / small, "memory ×": many / few}
    show(title, table)


def rows() -> None:
    long = {name: (model, model.simulate(2000, seed=1, **truth).data) for name, (model, truth) in _ZOO.items()}
    _pairs("From 200 rows to 2,000", {name: (model, [data[:200], data]) for name, (model, data) in long.items()})


def series() -> None:
    data = _FACTORS.simulate(100, series=80, seed=1).data
    _pairs("From 8 series to 80", {"MultivariateStructural": (_FACTORS, [data.iloc[:, :8], data])})


def terms() -> None:
    model, data = tvp.TVPRegression("y ~ ."), workloads.sparse_regression(500, 100)
    fit, seconds, _ = timed_fit(model, data, chains=2, draws=500, thin=1)
    ess = fit.diagnostics()["ess"]
    row = {"seconds": seconds, "peak (GB)": peak_gigabytes(), "smallest ESS": ess.min(), "median ESS": ess.median()}
    show("Two chains of 500 draws, with compilation", {"100 terms, 500 rows": row})


def _stsc(length: int, count: int) -> dict[str, float]:
    data, model = workloads.switching_signals(length, count), tvp.STSC("y")
    model.fit(data[:25], progress=False)
    return {"CPU s": timed(model.fit, data, progress=False).cpu_seconds, "peak (GB)": peak_gigabytes()}


def signals() -> None:
    sizes = (100, 1000), (1000, 1000), (1000, 10_000)
    show("STSC", {"{} rows, {} signals".format(*size): in_new_process(_stsc, *size) for size in sizes})


def _fit_seconds(count: int) -> dict[str, float]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])
    chosen = {name: workloads.sampled(None)[name] for name in ("usmacro", "usmacro_sv")}
    return {name: min(timed_fit(*workload).seconds for _ in range(3)) for name, workload in chosen.items()}


def cores() -> None:
    one, two = (in_new_process(_fit_seconds, count) for count in (1, 2))
    show("Four chains", {name: {"one core (s)": one[name], "gain of two": one[name] / two[name]} for name in one})


def readme() -> None:
    config = Path(__file__).parent.parent / "configs" / "inflation.yaml"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tvp_models", "run", config, "--overwrite"]
        how = {"cwd": folder, "env": os.environ | {"TVP_MODELS_CACHE": f"{folder}/compiled"}, "capture_output": True}
        runs = {cache: timed(subprocess.run, command, check=True, **how) for cache in ("cold", "warm")}
    show(f"tvp run {config.name}", {cache: {"seconds": run.seconds} for cache, run in runs.items()})


if __name__ == "__main__":
    run_parts(__doc__, rows, series, terms, signals, cores, readme)
