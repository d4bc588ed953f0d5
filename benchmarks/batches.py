"""Work over many fits: what a series costs, how a batch grows, and warm starts in a backtest.

The part `costs` counts the launches too, if CUDA_PYTHON names the interpreter of an environment that suits
launches.py. With an accelerator, it also times that against this machine's cores.
"""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

from measure import in_new_process, peak_gigabytes, run_parts, show, timed

# isort: split
import jax
import numpy as np
import pandas as pd

import tvp_models as tvp
from tvp_models.inference import lanes

MONTHLY = tvp.Structural("y ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)])
REGRESSION = tvp.TVPRegression("y ~ x1 + x2", volatility=tvp.ConstantVariance())
_QUIET = {"seed": 1, "progress": False}


def monthly_series(count: int) -> pd.DataFrame:
    """Ten years each, with their own scale and their own sds of level, slope and season."""
    rng, shape = np.random.default_rng(0), (120, count)
    level, slope, season = (
        rng.normal(size=shape) * 10 ** rng.uniform(top - 1.5, top, count) for top in (0, -1.3, -0.5)
    )
    pattern = (season.reshape(10, 12, count).cumsum(0) + 2 * rng.normal(size=(12, count))).reshape(shape)
    y = (level + slope.cumsum(0)).cumsum(0) + pattern + rng.normal(size=shape)
    months = pd.period_range("2010-01", periods=120, freq="M")
    return pd.DataFrame(y * 10 ** rng.uniform(-2, 4, count), months).add_prefix("s")


def regression_series(count: int) -> pd.DataFrame:
    """A long table. Simulating takes long, so a few series are repeated, and each gets a seed of its own."""
    few = [REGRESSION.simulate(120, theta=[0.01, 0.001, 0], seed=seed).data for seed in range(min(count, 16))]
    return pd.concat(few[number % len(few)].assign(id=number) for number in range(count))


def fit_into(folder: str, name: str, count: int, **where: object) -> Callable[[], tvp.Batch]:
    if name == "regression":
        data = regression_series(count)
        return lambda: tvp.fit_many(REGRESSION, data, by="id", output=tempfile.mkdtemp(dir=folder), **_QUIET, **where)
    data = monthly_series(count)
    return lambda: tvp.fit_many(MONTHLY, data, output=tempfile.mkdtemp(dir=folder), **_QUIET, **where)


def against_auto_ets(count: int = 200) -> dict[str, float]:
    """Sampling, storing and forecasting, once compiled."""
    from statsforecast.models import AutoETS

    with tempfile.TemporaryDirectory() as folder:
        timed(lambda: fit_into(folder, "trend and season", 64)().forecast(12))
    with tempfile.TemporaryDirectory() as folder:
        batch, _, fitting = timed(fit_into(folder, "trend and season", count))
        forecasting, converged = timed(batch.forecast, 12).cpu_seconds, batch.summary()["converged"].mean()
        size = sum(path.stat().st_size for path in Path(folder).rglob("*"))
    series = monthly_series(count).to_numpy().T
    # A shift does not change our work. But AutoETS tries its multiplicative models only on positive series.
    positive = series - series.min(1, keepdims=True) + series.std(1, keepdims=True)
    rivals = [
        timed(lambda each=each: [AutoETS(season_length=12).forecast(y, 12, level=[95]) for y in each]).cpu_seconds
        for each in (positive, series)
    ]
    return {
        "Trend and season: CPU ms a series to fit": 1e3 * fitting / count,
        "CPU ms to forecast": 1e3 * forecasting / count,
        "CPU time of both over AutoETS's, positive series": (fitting + forecasting) / rivals[0],
        "The same, series that cross zero": (fitting + forecasting) / rivals[1],
        "Share converged": converged,
        "The folder, MB a series": size / count / 1e6,
    }


def host_milliseconds(name: str, count: int) -> float:
    """The CPU time for each series outside the compiled programs, on the path that an accelerator takes."""
    in_programs, compiled = [], lanes._compiled

    def watched(platform: str) -> Callable[..., object]:
        def program(*arguments: object) -> object:
            began = time.process_time()
            outputs = jax.block_until_ready(compiled(platform)(*arguments))
            in_programs.append(time.process_time() - began)
            return outputs

        program.lower = compiled(platform).lower
        return program

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        work = fit_into(folder, name, count, vectorize=True, executor=thread)
        timed(work)
        with mock.patch.object(lanes, "_compiled", watched):
            return 1e3 * (timed(work).cpu_seconds - sum(in_programs)) / count


def launches() -> dict[str, float]:
    if not (python := os.getenv("CUDA_PYTHON")):
        return {}
    command = python, Path(__file__).with_name("launches.py"), "density", "sweep"
    printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    counts = re.findall(r"(\w+): ([\d,]+) launches", printed)
    return {f"Launches on an H100: {name}": int(count.replace(",", "")) for name, count in counts}


def card_over_cores(name: str, count: int = 10_000) -> float:
    """By the clock, once compiled. The cores' time is in proportion to the series, so they fit a tenth."""
    with tempfile.TemporaryDirectory() as folder:
        card, cores = fit_into(folder, name, count, device="gpu"), fit_into(folder, name, count // 10)
        on_card, on_cores = ([timed(work).seconds for _ in range(2)][1] for work in (card, cores))
    return 10 * on_cores / on_card


def costs() -> None:
    rows = against_auto_ets()
    for name, count in ("trend and season", 128), ("regression", 64):
        rows[f"Host ms a series: {name}"] = host_milliseconds(name, count)
    rows |= launches()
    for name in ("trend and season", "regression") if jax.default_backend() == "gpu" else ():
        rows[f"Speed of {jax.devices()[0].device_kind} over the cores: {name}"] = card_over_cores(name)
    show("A batch at default settings", {name: {"measured": figure} for name, figure in rows.items()})


def monthly_batch(count: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        batch, seconds, cpu_seconds = timed(fit_into(folder, "trend and season", count))
        converged = batch.summary()["converged"].mean()
        return {"seconds": seconds, "CPU s": cpu_seconds, "peak (GB)": peak_gigabytes(), "converged": converged}


def growth() -> None:
    rows = {count: in_new_process(monthly_batch, count) for count in (100, 1000, 10_000)}
    show("Series of 120 months, with compilation", rows)


def warm_start() -> None:
    model, data, rows = tvp.TVPRegression("infl ~ lag(infl) + lag(unemp)"), tvp.datasets.us_macro(), {}
    timed(tvp.backtest, model, data, start="2009Q3", **_QUIET)  # compiles
    for name, is_warm in ("cold", False), ("warm", True):
        result, _, cpu_seconds = timed(tvp.backtest, model, data, start="2004Q4", warm_start=is_warm, **_QUIET)
        ess, converged = result.windows[["ess", "converged"]].mean()
        rows[name] = {"CPU s": cpu_seconds, "mean ESS": ess, "converged": converged}
    show("Twenty windows of a regression", rows)


if __name__ == "__main__":
    run_parts(__doc__, costs, growth, warm_start)
