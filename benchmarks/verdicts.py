"""How often are the verdicts of TVPRegression wrong? Usage: python benchmarks/verdicts.py

Each kind of data has y = a + b x + 0.5 z + noise in 160 rows, and does not come from the model's prior. The table gives
the share of data sets in which a constant coefficient is called varying, the share in which one that changes is not,
and the share of rows in which the 95% bands hold the true a and b.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import tvp_models as tvp

ROWS = 160
SEEDS = range(100, 140)  # others served to choose the defaults
MODELS = {
    "default": tvp.TVPRegression("y ~ x + z"),
    "constant variance, mean pivot": tvp.TVPRegression("y ~ x + z", volatility=tvp.ConstantVariance(), pivot="mean"),
}
TIME = np.arange(ROWS) / ROWS


class Truth(NamedTuple):
    x: np.ndarray
    noise: np.ndarray
    intercept: np.ndarray = np.zeros(ROWS)
    slope: np.ndarray = np.ones(ROWS)


def white(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=ROWS)


def step(rng: np.random.Generator) -> np.ndarray:
    return 1.0 * (rng.uniform(0.3, 0.7) < TIME)


def wave(rng: np.random.Generator) -> np.ndarray:
    return np.sin(2 * np.pi * (TIME + rng.uniform()))


def trend(rng: np.random.Generator) -> np.ndarray:
    return 20 + rng.normal(0.1, 0.5, ROWS).cumsum()


def price(rng: np.random.Generator) -> np.ndarray:
    return 30 * np.exp(rng.normal(0, 0.03, ROWS).cumsum())


def turbulent(rng: np.random.Generator) -> Truth:
    """The regressor and the noise are five times as large in 16 rows."""
    size = np.where(abs(TIME - rng.uniform(0.1, 0.9)) < 0.05, 5, 1)
    return Truth(size * white(rng), size * white(rng))


KINDS: dict[str, Callable[[np.random.Generator], Truth]] = {
    "no change": lambda rng: Truth(white(rng), white(rng)),
    "no change, turbulent spell": turbulent,
    "no change, noise falls to a third": lambda rng: Truth(white(rng), (3 - 2 * step(rng)) * white(rng)),
    "no change, outliers": lambda rng: Truth(white(rng), rng.standard_t(3, ROWS)),
    "no change, trending x": lambda rng: Truth(trend(rng), white(rng)),
    "a breaks": lambda rng: Truth(white(rng), white(rng), intercept=step(rng)),
    "a swings, trending x": lambda rng: Truth(trend(rng), white(rng), intercept=2 * wave(rng)),
    "b breaks": lambda rng: Truth(white(rng), white(rng), slope=1 + step(rng)),
    "b swings": lambda rng: Truth(white(rng), white(rng), slope=1 + 0.6 * wave(rng)),
    "b breaks, turbulent spell": lambda rng: turbulent(rng)._replace(slope=1 + step(rng)),
    "b breaks, x around 5": lambda rng: Truth(5 + white(rng), white(rng), slope=1 + step(rng)),
    "b swings, x a price": lambda rng: Truth(price(rng), 0.1 * white(rng), slope=1 + 0.2 * wave(rng)),
    "b wanders, x a price": lambda rng: Truth(price(rng), 0.1 * white(rng), slope=1 + 0.015 * white(rng).cumsum()),
}


def judged(model: tvp.TVPRegression, truth: Truth, rng: np.random.Generator) -> dict[str, float]:
    z = white(rng)
    data = pd.DataFrame({"y": truth.intercept + truth.slope * truth.x + 0.5 * z + truth.noise, "x": truth.x, "z": z})
    fit = model.fit(data, chains=1, thin=1, seed=1, progress=False)
    changes = np.array([np.ptp(truth.intercept) > 0, np.ptp(truth.slope) > 0, False])
    is_varying = (fit.verdicts()["verdict"] == "varying").to_numpy()
    bands = fit.coefficients()

    def covered(term: str, path: np.ndarray) -> float:
        return ((bands.loc[term, "lower"] < path) & (path < bands.loc[term, "upper"])).mean()

    return {
        "false": is_varying[~changes].any(),
        "missed": 1 - is_varying[changes].all() if changes.any() else np.nan,
        "covers a": covered("Intercept", truth.intercept),
        "covers b": covered("x", truth.slope),
    }


def rates(model: tvp.TVPRegression, kind: str, seeds: range) -> pd.Series:
    generators = [np.random.default_rng([seed, list(KINDS).index(kind)]) for seed in seeds]
    return pd.DataFrame([judged(model, KINDS[kind](rng), rng) for rng in generators], dtype=float).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tvp.ConvergenceWarning)
    for name, model in MODELS.items():
        table = pd.DataFrame({kind: rates(model, kind, SEEDS) for kind in KINDS}).T
        print(f"\n{name}, in percent\n{(100 * table).to_string(float_format='{:.0f}'.format, na_rep='')}", flush=True)
