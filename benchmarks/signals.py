"""Time STSC on the size of hdflex's example, and measure how it scales with the number of signals.

Usage: python benchmarks/signals.py [DATA_FOLDER] [--quick]

DATA_FOLDER holds inflation_signals.csv, the example of hdflex. Without it, data of the same size are simulated.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import tvp_models as tvp

HDFLEX_SECONDS = 4.07  # hdflex 0.3.0 on its example, compiled with -O2, on one x86-64 core
POINT_FORECASTS = 20  # the example's last columns


def simulated(rows: int, signals: int) -> pd.DataFrame:
    """The target follows one signal for the first half of the rows and another after that."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, signals))
    y = np.where(np.arange(rows) < rows // 2, x[:, 0], x[:, 1]) + rng.normal(size=rows)
    return pd.DataFrame(np.c_[y, x], columns=["y", *(f"x{number}" for number in range(signals))])


def cpu_seconds(work: Callable[[], object]) -> float:
    """Of all threads."""
    start = time.process_time()
    work()
    return time.process_time() - start


def example(folder: Path | None) -> None:
    data = tvp.read_table(folder / "inflation_signals.csv", time="date") if folder else simulated(245, 461)
    model = tvp.STSC(data.columns[0], forecasts=data.columns[-POINT_FORECASTS:], burn_in=72)  # the rest are defaults
    first, *warm = (cpu_seconds(lambda: model.fit(data, progress=False)) for _ in range(6))
    seconds = statistics.median(warm)
    print(f"stsc: {len(data)} rows, {data.shape[1] - 1} signals, {'hdflex example' if folder else 'simulated'} data")
    print(f"  first fit, with compilation or its cache: {first:.2f} CPU s")
    print(f"  warm, median: {seconds:.2f} CPU s; hdflex {HDFLEX_SECONDS} s, {HDFLEX_SECONDS / seconds:.1f}×")
    fit = model.fit(data.iloc[:-1], progress=False)
    print(f"  update by one row: {min(cpu_seconds(lambda: fit.update(data.iloc[-1:])) for _ in range(3)):.3f} CPU s")


def at_scale(rows: int, signals: int) -> tuple[float, float]:
    """Warm CPU seconds, and the peak memory of the whole process in GB."""
    data, model = simulated(rows, signals), tvp.STSC("y")
    model.fit(data.iloc[:25], progress=False)
    seconds = cpu_seconds(lambda: model.fit(data, progress=False))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def scaling(rows: int, sizes: tuple[int, ...]) -> None:
    print(f"scaling: {rows} rows, 9 grid points, default settings\n  signals    CPU s  ms per signal  peak GB")
    # A new process for each size, since a process never lowers its peak memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for signals in sizes:
            seconds, memory = pool.submit(at_scale, rows, signals).result()
            print(f"  {signals:7d} {seconds:8.1f} {1000 * seconds / signals:14.2f} {memory:8.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows in the scaling runs")
    options = parser.parse_args()
    example(options.data)
    scaling(100 if options.quick else 1000, (1000, 2500, 10_000))
