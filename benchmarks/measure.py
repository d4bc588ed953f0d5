"""What the benchmarks share: the measure of speed, and how results are shown. Import it before tvp_models."""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from statistics import median
from typing import Any, NamedTuple

os.environ["TVP_MODELS_CACHE"] = ""  # so that compilation is timed cold

import numpy as np
import pandas as pd
import xarray as xr

import tvp_models as tvp
from tvp_models.runtime import usable_cores

PARAMETERS = ("theta_sr", "beta_mean", "sigma2", "sv_mu", "sv_phi", "sv_sigma", "sigma_obs", "sigma_state")


class Timed(NamedTuple):
    result: Any
    seconds: float
    cpu_seconds: float  # of all threads


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timed:
    began, cpu_began = time.perf_counter(), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvp.ConvergenceWarning)  # the tables count these
        result = work(*arguments, **keywords)
    return Timed(result, time.perf_counter() - began, time.process_time() - cpu_began)


def timed_fit(model: Any, data: pd.DataFrame, **settings: Any) -> Timed:
    return timed(model.fit, data, **{"seed": 1, "progress": False} | settings)


def compile_seconds(model: Any, data: pd.DataFrame, warmup: int | None = 0) -> float:
    return timed_fit(model, data, chains=1, draws=4, warmup=warmup).seconds


def smallest_ess(draws: Mapping[str, Any], variables: Sequence[str] = PARAMETERS) -> float:
    """ArviZ's bulk ESS, of arrays with the axes (chain, draw, ...)."""
    arrays = {name: np.asarray(draws[name]) for name in variables if name in draws}
    columns = np.concatenate([values.reshape(*values.shape[:2], -1) for values in arrays.values()], axis=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        return float(np.nanmin(arviz.ess(xr.Dataset({"x": (("chain", "draw", "column"), columns)}))["x"]))


def default_fits(model: Any, data: pd.DataFrame, seeds: int, variables: Sequence[str] = PARAMETERS) -> dict[str, float]:
    """Medians over whole default `fit` calls, warm-up and paths included."""
    warmup = None if isinstance(model, tvp.Structural) else 0  # the block kernel runs only after its pilot
    compiling, runs, unconverged = compile_seconds(model, data, warmup), [], 0
    for seed in range(1, seeds + 1):
        fit, seconds, cpu_seconds = timed_fit(model, data, seed=seed)
        runs.append((seconds, smallest_ess(fit.posterior, variables) / cpu_seconds))
        unconverged += not fit.converged
    seconds, rate = map(median, zip(*runs, strict=True))
    return {"compile (s)": compiling, "fit (s)": seconds, "ESS per CPU s": rate, "warnings": unconverged}


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """A process never lowers its peak memory, and counts its cores once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def show(title: str, rows: Mapping[Any, Mapping[str, Any]]) -> None:
    table = pd.DataFrame(list(rows.values()), list(rows)).to_string(float_format="{:.4g}".format, na_rep="")
    machine = f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}, JAX {version('jax')}"
    print(f"\n{title} ({machine})\n{table}", flush=True)


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; by default all")
    names = parser.parse_args().parts or named
    if unknown := set(names) - set(named):
        parser.error(f"there is no part {unknown.pop()}")
    for name in names:
        named[name]()
