"""Tables share what binding them has in common, and nothing else."""

import copy
import pickle

import numpy as np
import pandas as pd

import tvp_models as tvp
from tvp_models.data.design import Design


def table(index, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(seed, size=(len(index), 2)), index, ["y", "x"])


def test_each_table_is_scaled_by_its_own_moments():
    for seed in 1, 2:
        x = Design("y ~ scale(x)", table(pd.RangeIndex(9), seed), {}).x[:, 1]
        np.testing.assert_allclose([x.mean(), x.std(ddof=1)], [0, 1], atol=1e-12)


def test_a_function_is_read_anew():
    data = table(pd.RangeIndex(9))
    for factor in 2, 3:
        design = Design("y ~ f(x)", data, {"f": lambda x, factor=factor: factor * x})
        np.testing.assert_array_equal(design.x[:, 1], factor * data["x"])


def test_indexes_with_the_same_numbers_keep_their_calendars():
    months, days = (pd.PeriodIndex.from_ordinals(range(600, 620), freq=freq) for freq in "MD")
    for index in months, days, pd.Index(months.asi8), months.rename("month"):
        pd.testing.assert_index_equal(Design("y ~ 1", table(index), {}).index, index)


def test_a_change_to_one_design_or_its_table_reaches_no_other():
    data = table(pd.date_range("2020", periods=9, freq="MS"))
    first, y = Design("y ~ x", data, {}), data["y"].to_numpy().copy()
    first.frame.index.name = "renamed"
    data.iloc[0, 0] = 7.0
    second = Design("y ~ x", data, {})
    assert (second.frame.index.name, second.y[0]) == (None, 7.0)
    np.testing.assert_array_equal([first.observed, first.given["y"]], [y, y])


def test_a_copy_of_a_part_is_compared_by_its_own_fields():
    season = tvp.Seasonal(4)
    assert season in {tvp.Seasonal(4)}
    for other in copy.copy(season), pickle.loads(pickle.dumps(season)):
        object.__setattr__(other, "seasons", 12)
        assert other != season
        assert other in {tvp.Seasonal(12)}
