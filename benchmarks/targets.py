"""The figures that the library is held to, from default settings, beside their targets.

DATA_FOLDER is that of speed.py, and also holds cigarettes.csv and macrodata.csv.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import compile_seconds, default_fits, show, timed_fit

# isort: split
import workloads

import tvp_models as tvp

Row = tuple[str, float, float]  # what is measured, its figure, and its target
_TIMES_R = {"airline": 1500, "usmacro": 200, "usmacro_sv": 250, "wide": 35, "claims": 250}


def rates(options: argparse.Namespace) -> Iterator[Row]:
    for name, workload in workloads.sampled(options.folder).items():
        rate = default_fits(*workload, options.seeds)["ESS per CPU s"]
        yield f"{name}: times R", rate / workloads.PEERS[name], _TIMES_R[name]


def cigarettes(options: argparse.Namespace) -> Iterator[Row]:
    model = tvp.Structural("California ~ .", [tvp.LocalLevel()])
    data = tvp.read_table(options.folder / "cigarettes.csv")[:19]
    compile_seconds(model, data)
    yield "cigarettes, warm: seconds", timed_fit(model, data).seconds, 5


def triple_gamma(options: argparse.Namespace) -> Iterator[Row]:
    scale = tvp.NormalGamma(pole=0.3)
    formula = "infl ~ lag(infl) + lag(unemp) + lag(tbilrate)"
    model = tvp.TVPRegression(formula, prior=tvp.DynamicTripleGamma(scale), mean_prior=scale, **workloads.AS_SHRINKTVP)
    data = tvp.read_table(options.folder / "macrodata.csv", time="quarter")[:-1]
    yield "dynamic triple gamma: seconds", timed_fit(model, data).seconds, 90


def start_up(options: argparse.Namespace) -> Iterator[Row]:
    command = Path(sys.executable).with_name("tvp"), "run", Path(__file__).parents[1] / "configs/inflation.yaml"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"TVP_MODELS_CACHE": f"{folder}/compiled"}
        for cache, target in ("cold", 15), ("warm", 8):
            began = time.perf_counter()
            subprocess.run(
                [*command, "--output", f"{folder}/{cache}"], env=environment, capture_output=True, check=True
            )
            yield f"the README's run, {cache}: seconds", time.perf_counter() - began, target


def main() -> None:
    parts = {part.__name__: part for part in (rates, cigarettes, triple_gamma, start_up)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    rows = [row for name in options.only for row in parts[name](options)]
    show("Default settings", {name: {"measured": figure, "target": target} for name, figure, target in rows})


if __name__ == "__main__":
    main()
