import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.inference.prediction import origin_of
from tvp_models.inference.settings import Settings
from tvp_models.workflows.impact.controls import as_treated
from tvp_models.workflows.impact.placebos import Finding, Placebos
from tvp_models.workflows.impact.run import Experiment

DAYS = pd.date_range("2022-01-01", periods=90, name="day")
START = DAYS[70]
QUICK = {"start": START, "chains": 2, "draws": 500, "warmup": 200, "thin": 1, "seed": 1, "progress": False}

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")]


def regions(effect=0.0):
    rng = np.random.default_rng(0)
    values = 50 + 2 * rng.normal(size=(len(DAYS), 1)) + 0.5 * rng.normal(size=(len(DAYS), 4))
    data = pd.DataFrame(values * [1, 1, 1024, 1], DAYS, ["y", "a", "b", "c"])
    return data.assign(y=data["y"] + effect * (DAYS >= START))


def planned(formula, data, **keywords):
    model = tvp.Structural(formula, [tvp.LocalLevel()], **keywords)
    return Experiment.of(model, data, START, None, None, 0.95, Settings())


def ranked(real, controls, failed=()):
    def finding(z):
        row = {"effect": z, "effect_lower": z - 1.96, "effect_upper": z + 1.96, "standardized": z}
        return Finding(row | {"significant": abs(z) > 1.96, "converged": True}, pd.Series([z]))

    findings = {f"c{number}": finding(z) for number, z in enumerate(controls)}
    records = {name: {} for name in findings} | {name: {"failure": "It is constant."} for name in failed}
    return Placebos("y", {"y": finding(real), **findings}, records, 0.95)


@pytest.mark.parametrize(
    ("real", "controls", "rank", "contradiction"),
    [
        (-5, [0.5] * 37 + [6], 2, ""),
        (1, [0.5, 1, -1.5], 3, ""),
        (3, [0.5] * 36 + [4, -4], 3, "as large in 2 of 38 untreated"),
        (9, [0.5] * 34 + [3] * 4, 1, ""),
        (9, [0.5] * 33 + [3] * 5, 1, "too narrow"),
        (1.5, [0.5] * 19, 1, "stands out"),
        (1.5, [0.5] * 18, 1, ""),
    ],
)
def test_the_rank_and_the_verdict(real, controls, rank, contradiction):
    placebos = ranked(real, controls)
    assert placebos.table.loc["y", ["rank", "p_value"]].tolist() == [rank, rank / (len(controls) + 1)]
    assert contradiction in placebos.contradiction and bool(placebos.contradiction) == bool(contradiction)
    assert ("cannot be below" in placebos.describe()) == (len(controls) < 19)


def test_a_control_that_fails_is_named_and_not_ranked():
    placebos = ranked(3, [1], failed=["flat"])
    assert len(placebos.table) == 2 and "For 'flat': It is constant." in str(*placebos.troubles())
    with pytest.raises(tvp.DataError, match=r"No control could.*It is constant"):
        ranked(3, [], failed=["flat"])


@pytest.mark.slow
def test_dummies_categories_and_exposure_are_no_controls():
    data = regions().round().assign(sale=DAYS.day == 1, kind=["u", "v", "w"] * 30, n=DAYS.day)
    experiment = planned("y ~ .", data, family=tvp.Poisson("n"))
    assert experiment.controls(None) == ["a", "b", "c"] and experiment.controls("B") == ["b"]
    with pytest.raises(tvp.ConfigError, match="'y' is no control"):
        experiment.controls(["a", "y"])
    with pytest.raises(tvp.ConfigError, match="need control series"):
        planned("y ~ lag(y)", data).controls(None)


@pytest.mark.parametrize("right", ["a + b", "log(a) + b", "scale(a) + b", "lag(a) + a:c + b"])
def test_a_control_is_not_among_its_own_regressors(right):
    data = regions()
    experiment = planned(f"log(y) ~ {right}", data)
    real = experiment.design()
    design = experiment.model.bind(as_treated(real, data, "a")[:70]).design
    np.testing.assert_array_equal(design.y, np.log(data["a"][design.index]))
    np.testing.assert_array_equal(design.x, real.x * [term == "b" for term in real.terms])


@pytest.mark.slow
def test_a_real_effect_ranks_first_and_never_reaches_the_placebos():
    model = tvp.Structural("y ~ .", [tvp.LocalLevel()], prior_scale="level")
    impact, compiled = tvp.causal_impact(model, regions(3), **QUICK), origin_of._cache_size()
    table = impact.control_placebos()
    assert origin_of._cache_size() == compiled  # which is keyed by the model and the shapes, as all code is
    assert table.index[0] == "y" and table["treated"].tolist() == [True, False, False, False]
    assert table["effect"].abs().idxmax() == "b"  # the large series, which would outrank y by its raw effect
    assert table["significant"].equals(table["standardized"].abs() > 1.96)
    assert table.loc["y", "effect"] == impact.summary().loc["cumulative", "effect"]
    assert "ranks 1 of 4" in impact.describe() and "Placebos across the controls" in repr(impact)
    impact.plot("placebos").canvas.draw()
    other = tvp.causal_impact(model, regions(30), **QUICK).control_placebos(["c"])
    assert other.loc["c", "effect"] == table.loc["c", "effect"]
