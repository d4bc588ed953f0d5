"""A joint-distribution test of the sweep, where only totals are observed."""

import numpy as np
import pandas as pd
import pytest
from joint_distribution import LIMIT, JointTest

import tvp_models as tvp

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]

SD = tvp.SdPrior(0.5, 5)


def test_the_sweep_keeps_the_joint_distribution():
    weeks = pd.date_range("2021-01-07", periods=17, freq="7D")
    components = [tvp.LocalLevel(SD), tvp.Seasonal(2, prior=SD)]
    model = tvp.MixedFrequency("y ~ x", components, "month", sigma_prior=SD, regression_prior=tvp.Ridge(2))
    bound = model.bind(model.simulate(weeks, seed=1).data)
    test = JointTest(bound.ssm, bound.arrays, seen=~np.isnan(bound.arrays.y))
    (z, where), moved = test.compare()
    assert z < LIMIT, where
    assert moved == set(test.values)
