"""Effective draws per CPU second, beside the R packages' and beside what Python offers.

DATA_FOLDER holds the R packages' data: usmacro.csv, sim_wide.csv, iclaims.csv and inflation_signals.csv. Without it the
same models run on shipped or simulated data, and only the airline passengers have an R figure to compare with.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

from measure import default_fits, show, timed

# isort: split
import jax
import rivals
import workloads
from jax.flatten_util import ravel_pytree

from tvp_models.inference.settings import Settings
from tvp_models.inference.sweeps import start

_UNDER_NUTS = ("usmacro", "usmacro_sv", "airline")  # wide takes many minutes, and claims has indicators
_PASSES = 1000


def seconds_per_pass(model: Any, data: Any) -> float:
    """Of one likelihood, with the states integrated out, inside a compiled loop."""
    sampling = model.sampling(model.bind(data), Settings())

    @jax.jit
    def passes(state: Any, arrays: Any) -> Any:
        flat, unravel = ravel_pytree(state.values)

        def one(_: Any, flat: Any) -> Any:  # each feeds the next, so that none can be skipped
            return flat + 1e-300 * sampling.sampler.ssm.log_likelihood(unravel(flat), arrays, state.latent.coefficients)

        return jax.lax.fori_loop(0, _PASSES, one, flat)

    with jax.enable_x64(True):
        state = start(sampling.sampler, sampling.data, 1, 0)
        return min(timed(lambda: passes(state, sampling.data).block_until_ready()).seconds for _ in range(3)) / _PASSES


def sampled_row(name: str, model: Any, data: Any, options: argparse.Namespace) -> dict[str, float]:
    row = default_fits(model, data, options.seeds)
    rate, one_pass = row["ESS per CPU s"], seconds_per_pass(model, data)
    if options.folder or name == "airline":
        row["times R"] = rate / (options.pace * workloads.PEERS[name])
    row |= {"pass (µs)": 1e6 * one_pass, "passes per ESS": 1 / (rate * one_pass)}
    if options.rivals and name in _UNDER_NUTS:
        row["times NUTS"] = rate / rivals.plain_nuts(model, data)
    if options.rivals and name == "airline":
        row["times pybuc"] = rate / rivals.pybuc_airline(data)
    return row


def stsc_row(options: argparse.Namespace) -> dict[str, float]:
    model, data = workloads.stsc(options.folder)
    first, *later = (timed(model.fit, data, progress=False) for _ in range(1 + options.seeds))
    seconds, cpu_seconds = median(run.seconds for run in later), median(run.cpu_seconds for run in later)
    row = {"compile (s)": first.seconds - seconds, "fit (s)": seconds}
    return row | ({"times R": workloads.HDFLEX_SECONDS / options.pace / cpu_seconds} if options.folder else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--only", nargs="+", choices=[*workloads.PEERS, "stsc"], default=[*workloads.PEERS, "stsc"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--pace", type=float, default=1.0, help="this machine's speed over that which timed R")
    parser.add_argument("--rivals", action=argparse.BooleanOptionalAction, default=True, help="run NUTS and pybuc too")
    options = parser.parse_args()
    if options.rivals and not find_spec("pybuc"):
        parser.error("pybuc is missing. Install the extra `benchmarks`, or pass --no-rivals.")
    sampled = workloads.sampled(options.folder)
    rows = {
        name: sampled_row(name, *sampled[name], options) if name in sampled else stsc_row(options)
        for name in options.only
    }
    show(f"Default fits, median of {options.seeds} seeds", rows)


if __name__ == "__main__":
    main()
