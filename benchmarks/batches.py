"""Work over many fits: a thousand series, warm starts in a backtest, and this machine's accelerator against its CPU."""

import tempfile
from typing import Any

from measure import in_new_process, peak_gigabytes, run_parts, show, timed

# isort: split
import jax
import numpy as np
import pandas as pd

import tvp_models as tvp

MONTHLY = tvp.Structural("y ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)])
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


def _batch(count: int, **where: Any) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        options = {"output": folder, "path_draws": 100} | _QUIET | where
        batch, seconds, _ = timed(tvp.fit_many, MONTHLY, monthly_series(count), **options)
        return {"seconds": seconds, "peak (GB)": peak_gigabytes(), "converged": batch.summary()["converged"].mean()}


def thousand() -> None:
    show("Series of 120 months, with compilation", {count: in_new_process(_batch, count) for count in (100, 1000)})


def warm_start() -> None:
    model, data, rows = tvp.TVPRegression("infl ~ lag(infl) + lag(unemp)"), tvp.datasets.us_macro(), {}
    timed(tvp.backtest, model, data, start="2009Q3", **_QUIET)  # compiles
    for name, is_warm in ("cold", False), ("warm", True):
        result, _, cpu_seconds = timed(tvp.backtest, model, data, start="2004Q4", warm_start=is_warm, **_QUIET)
        ess, converged = result.windows[["ess", "converged"]].mean()
        rows[name] = {"CPU s": cpu_seconds, "mean ESS": ess, "converged": converged}
    show("Twenty windows of a regression", rows)


def devices() -> None:
    """Without an accelerator, its code runs on the CPU, which is slow, on two series."""
    platform = jax.default_backend()
    count = 2 if platform == "cpu" else 512
    places = {"cpu, threads": {"device": "cpu"}, f"{platform}, vectorised": {"device": platform, "vectorize": True}}
    seconds = {name: [_batch(count, **where)["seconds"] for _ in range(2)] for name, where in places.items()}
    rows = {
        name: {
            "first run (s)": first,
            "once compiled (s)": second,
            "ratio": seconds["cpu, threads"][1] / second,
        }
        for name, (first, second) in seconds.items()
    }
    show(f"{count} series of 120 months", rows)


if __name__ == "__main__":
    run_parts(__doc__, thousand, warm_start, devices)
