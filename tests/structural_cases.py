"""Structural models that hold every component and family between them, and tables for them."""

import numpy as np
import pandas as pd

import tvp_models as tvp

NEW_YEAR = [tvp.FixedDateHoliday(name, 1, day, before=0) for name, day in (("first", 1), ("second", 2), ("fourth", 4))]


def daily_table(rows, counts=False, start="2019-12-29", seed=0):
    rng = np.random.default_rng(seed)
    x, z, w, noise, steps = rng.normal(size=(5, rows))
    signal = 0.5 * x + 0.1 * steps.cumsum() + 0.3 * np.sin(2 * np.pi * np.arange(rows) / 7)
    trials = rng.integers(2, 9, rows)
    y = rng.binomial(trials, 1 / (1 + np.exp(-signal))) if counts else signal + 0.5 * noise
    columns = {"y": y, "x": x, "z": z + x / 2, "w": 3 * w, "n": trials}
    return pd.DataFrame(columns, pd.date_range(start, periods=rows, name="date")).astype(float)
