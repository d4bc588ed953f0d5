"""What the benchmarks share: the measure of speed, and the machine's pace."""

import argparse
import os
import platform
import time
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

os.environ["TVP_MODELS_CACHE"] = ""  # so that compilation is timed cold

import numpy as np
import pandas as pd

import tvp_models as tvp
from tvp_models.runtime import usable_cores

PARAMETERS = ("theta_sr", "beta_mean", "sigma2", "sv_mu", "sv_phi", "sv_sigma", "sigma_obs", "sigma_state")


class Speed(NamedTuple):
    compile_seconds: float
    seconds: float
    cpu_seconds: float
    ess: float
    ess_per_cpu_second: float
    thin: float
    warnings: int


def measure(model: Any, data: pd.DataFrame, seeds: Sequence[int], variables: Sequence[str] = PARAMETERS) -> Speed:
    """Medians over whole default `fit` calls, warm-up and paths included. The ESS is ArviZ's smallest bulk ESS."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        compile_seconds, runs, unconverged = warm(model, data), [], 0
        for seed in seeds:
            began, cpu_began = time.perf_counter(), time.process_time()
            fit = model.fit(data, seed=seed, progress=False)
            seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
            sizes = arviz.ess(fit.posterior[[name for name in variables if name in fit.posterior]])
            ess = min(float(np.nanmin(size)) for size in sizes.data_vars.values())
            runs.append((seconds, cpu_seconds, ess, ess / cpu_seconds, fit.settings["thin"]))
            unconverged += not fit.converged
    return Speed(compile_seconds, *map(median, zip(*runs, strict=True)), unconverged)


def options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--pace", type=float, default=1.0, help="this machine's speed over that which timed the peer")
    parser.add_argument("--seeds", type=int, default=3)
    return parser.parse_args()


def against_peer(workloads: dict[str, Any], peer: str, rates: dict[str, float], given: argparse.Namespace) -> None:
    """`rates` are the peer's effective draws per CPU second."""
    rows = {name: measure(*workload, range(1, given.seeds + 1))._asdict() for name, workload in workloads.items()}
    for name, rate in rates.items():
        rows[name][f"times_{peer}"] = rows[name]["ess_per_cpu_second"] / (given.pace * rate)
    show(f"Default fits, median of {given.seeds} seeds ({machine()})", rows)


def warm(model: Any, data: pd.DataFrame) -> float:
    """Compile the model, and return the seconds that took."""
    began = time.perf_counter()
    quiet_fit(model, data, chains=1, draws=4, warmup=0)
    return time.perf_counter() - began


def quiet_fit(model: Any, data: pd.DataFrame, **settings: Any) -> tvp.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvp.ConvergenceWarning)
        return model.fit(data, **{"seed": 1, "progress": False} | settings)


def show(title: str, rows: dict[str, dict[str, Any]]) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def machine() -> str:
    return f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}, JAX {version('jax')}"
