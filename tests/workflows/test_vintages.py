import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.workflows.backtest.windows import Schedule

QUARTERS = pd.period_range("2000Q1", periods=40, freq="Q")
GDP = pd.DataFrame(100 * np.exp(0.01 * np.random.default_rng(0).normal(size=(40, 2)).cumsum(0)), QUARTERS, ["y", "x"])
NUMBERS = ["observed", "mean", "log_score", "crps"]

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


def run(left, final, first=GDP, revision=1.0):
    """In each release the last value is `revision` times what it will be."""
    releases = {str(QUARTERS[end]): first[:end].mul([1] * (end - 1) + [revision], axis=0) for end in (37, 38)}
    settings = {"horizons": (1, 2), "draws": 100, "seed": 1, "progress": False}
    return tvp.backtest(tvp.RandomWalk(f"{left} ~ 1"), final, vintages=releases, start=QUARTERS[37], **settings)


@pytest.mark.parametrize("left", ["y", "log(y)", "diff(y)"])
def test_a_new_base_changes_no_score_and_a_revision_still_counts(left):
    same, rebased = (run(left, factor * GDP, revision=1.05) for factor in (1, 1.3))
    np.testing.assert_allclose(rebased.scores[NUMBERS], same.scores[NUMBERS])
    assert "rebased" in repr(rebased) and "rebased" not in repr(same)
    assert (rebased.summary()["rmse"] > 2 * run(left, 1.3 * GDP).summary()["rmse"]).all()


def test_a_column_of_logs_is_rebased_by_a_shift():
    same, rebased = (run("y", np.log(factor * GDP), np.log(GDP)).scores[NUMBERS] for factor in (1, 1.3))
    np.testing.assert_allclose(rebased, same)


@pytest.mark.parametrize(
    "revisions",
    [np.r_[np.ones(15), np.full(25, 1.05)], np.exp(0.02 * np.random.default_rng(1).normal(size=40))],
    ids=["of the later years", "of either sign"],
)
def test_other_revisions_are_no_new_base(revisions):
    final = GDP.mul(revisions, axis=0)
    scores = run("y", final).scores
    assert scores["observed"].tolist() == final["y"][scores["time"]].tolist()


def test_regressors_are_taken_as_first_published_on_the_base_of_the_origin():
    flash = GDP[:38].copy()
    flash.iloc[-1] *= 1.01
    releases = {"2009Q2": GDP[:37], "2009Q3": 2 * flash}
    schedule = Schedule(QUARTERS[37], horizons=(1, 2), vintages=releases, regressors="realised")
    window = schedule.windows(tvp.TVPRegression("y ~ x"), 3 * GDP)[0]
    np.testing.assert_allclose(window.future["x"], GDP["x"].iloc[37:39] * [1.01, 1])


def test_a_regressor_that_the_release_already_holds_is_known():
    early = GDP[:38].assign(y=GDP["y"][:37])
    (window,) = Schedule(QUARTERS[37], vintages={"2009Q2": early}).windows(tvp.TVPRegression("y ~ x"), GDP)
    assert window.future["x"].tolist() == [GDP["x"].iloc[37]]


def test_each_series_of_a_long_table_has_its_base():
    def long(first, second):
        return pd.concat([first.assign(shop="a"), second.assign(shop="b")])

    model = tvp.MultivariateStructural("y ~ 1", [tvp.SharedLevel()], by="shop")
    schedule = Schedule(QUARTERS[37], vintages={"2009Q2": long(GDP[:37], GDP[:37])})
    (window,) = schedule.windows(model, long(2 * GDP, 3 * GDP))
    np.testing.assert_allclose(window.observed, GDP["y"].iloc[37])
