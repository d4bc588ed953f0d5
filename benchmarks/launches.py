"""How many kernels an H100 would launch, counted in what XLA compiles for one. No card is needed.

    python benchmarks/launches.py [density] [paths] [sweep]

It needs an environment of its own, with Python 3.12, this package, and these:

    pip install jax==0.11.2 jax-cuda13-pjrt==0.11.2 jax-cuda13-plugin==0.11.2 nvidia-cuda-nvcc nvidia-nvvm absl-py
"""

import os
import re
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies

import tvp_models as tvp
from tvp_models.binding.base import BoundSeries
from tvp_models.inference.block import paths as block_paths, scoring
from tvp_models.inference.gibbs import Gibbs
from tvp_models.numerics.random_numbers import make_key
from tvp_models.numerics.wide import for_accelerator
from tvp_models.priors.sites import Move, Sites

SERIES, POINTS, ROWS, REGRESSORS = 256, 256, 128, 3

# From NVIDIA's data sheet and programming guide, in the text form of XLA's GpuTargetConfigProto.
H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
    cuda_compute_capability { major: 9 feature_extension: ACCELERATED_FEATURES }
    driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
    core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
    device_memory_size: 84942979072 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
    threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
    registers_per_block_limit: 65536 registers_per_core_limit: 65536
    shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
    block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
    thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
}
"""
_LAUNCHED = {"fusion", "custom-call", "copy", "sort", "fusion-start", "copy-start", "async-start"}


class Count(NamedTuple):
    launches: int
    gigabytes: float  # of the results and of what is needed on the way


def count_launches(function: jax.stages.Wrapped, *arguments: object, rounds: int | None = None) -> Count:
    """Of one call of a jitted function. Only the shapes and types of the arguments matter.

    A branch counts as its longest case, and a loop as its body and its test in every round. A loop whose length depends
    on the data makes `rounds` rounds, which must then be given.
    """
    card = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1").devices[0]
    mesh = jax.sharding.Mesh([card], ("card",))
    whole = jax.NamedSharding(mesh, jax.P())
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=whole), arguments)
    with for_accelerator(), jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        compiled = function.lower(*shapes).compile()
    memory = compiled.memory_analysis()
    return Count(
        launches_in(compiled.as_text(), rounds), (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e9
    )


def launches_in(hlo: str, rounds: int | None) -> int:
    computations, entry = dict[str, list[str]](), ""
    for line in hlo.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            lines = computations[header[2]] = []
            entry = header[2] if header[1] else entry
        elif computations and " = " in line:
            lines.append(line)

    def of_instruction(line: str) -> int:
        opcode = re.search(r" ([a-z][a-z-]*)\(", line)[1]
        if opcode not in ("while", "conditional", "call"):
            return opcode in _LAUNCHED
        parts = [of_computation(name) for name in re.findall(r"%([\w.-]+)", line) if name in computations]
        if opcode != "while":
            return max(parts)
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return int(known[1]) * sum(parts)
        if rounds is None:
            raise ValueError("A loop's length depends on the data. Say how many rounds it makes.")
        return rounds * sum(parts)

    def of_computation(name: str) -> int:
        return sum(map(of_instruction, computations[name]))

    return of_computation(entry)


def density() -> Count:
    """With the draws of the last states, which the same call makes while the chains sample."""
    bound = _trend_and_season()
    points = np.zeros((POINTS, scoring.sizes_of(bound.ssm, bound.arrays).reals))
    function = jax.vmap(lambda *lane: scoring.scored(bound.ssm, *lane, np.True_))
    return count_launches(jax.jit(function), *_for_each_series(bound.arrays, points, np.array(0), np.zeros(2, int)))


def paths() -> Count:
    bound = _trend_and_season()
    shapes = {name: one.value.shape for name, one in bound.shapes_of_a_draw.items() if "time" not in one.dims}
    draws = {name: np.zeros((POINTS, *shape)) for name, shape in shapes.items()}
    function = jax.vmap(lambda *lane: block_paths.paths_of(bound.ssm, *lane))
    lane = bound.arrays, np.array(0), np.array(0), draws, np.arange(POINTS)
    return count_launches(jax.jit(function), *_for_each_series(*lane))


def sweep() -> Count:
    """After the warm-up. The loop over the scales lasts as long as any chain's, so it counts at its longest."""
    formula = "y ~ " + " + ".join(f"x{number}" for number in range(REGRESSORS))
    bound = tvp.TVPRegression(formula, volatility=tvp.ConstantVariance()).bind(_table()).padded(ROWS)
    gibbs, key = Gibbs(bound.ssm), make_key(0)
    state = jax.eval_shape(gibbs.init, key, bound.arrays)
    scales = jax.eval_shape(lambda: bound.ssm.declare(Sites.at_start(), bound.arrays).values(Move.COLLAPSED))
    rounds = 1 + 2 * sum(scale.size for scale in scales.values())  # the start, and each scale twice
    function = jax.vmap(lambda key, state, data: gibbs.step(key, state, data, np.False_))
    return count_launches(jax.jit(function), *_for_each_series(key, state, bound.arrays), rounds=rounds)


def _table() -> pd.DataFrame:
    columns = ["y", *(f"x{number}" for number in range(REGRESSORS))]
    values = np.random.default_rng(0).normal(size=(120, len(columns)))
    return pd.DataFrame(values, pd.period_range("2010-01", periods=len(values), freq="M"), columns)


def _trend_and_season() -> BoundSeries:
    return tvp.Structural("y ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)]).bind(_table()).padded(ROWS)


def _for_each_series(*arguments: object) -> tuple[object, ...]:
    shapes = jax.eval_shape(lambda *arguments: arguments, *arguments)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((SERIES, *leaf.shape), leaf.dtype), shapes)


def main(*names: str) -> None:
    toolkit = Path(sysconfig.get_path("purelib"), "nvidia", "cu13")
    os.environ["PATH"] += f"{os.pathsep}{toolkit / 'bin'}"
    os.environ["XLA_FLAGS"] = f"{os.getenv('XLA_FLAGS', '')} --xla_gpu_cuda_data_dir={toolkit}"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    cases = {"density": density, "paths": paths, "sweep": sweep}
    for name in names or cases:
        launches, gigabytes = cases[name]()
        print(f"{name}: {launches:,} launches and {gigabytes:.1f} GB for {SERIES:,} series")


if __name__ == "__main__":
    main(*sys.argv[1:])
