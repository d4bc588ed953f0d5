import numpy as np
import pandas as pd
import pytest
import yaml

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.inference.settings import Settings
from tvp_models.workflows.impact.run import Experiment

MODEL = tvp.Structural("y ~ x", [tvp.LocalLevel()])
DAYS = pd.date_range("2022-01-01", periods=90, name="day")
START = DAYS[70]
QUICK = {"start": START, "chains": 2, "draws": 500, "warmup": 200, "thin": 1, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


def experiment(effect, level=50.0, seed=0, drift=0.1):
    x, noise, steps = np.random.default_rng(seed).normal(size=(3, len(DAYS)))
    return pd.DataFrame(
        {"y": level + drift * steps.cumsum() + 2 * x + 0.5 * noise + effect * (DAYS >= START), "x": x}, DAYS
    )


def run(data, model=MODEL, **keywords):
    return tvp.causal_impact(model, data, **QUICK | keywords)


@pytest.mark.slow
def test_an_effect_is_found_and_told_in_every_form():
    impact = run(experiment(5))
    table, effects = impact.summary(), impact.effects()
    average, total = table.loc["average"], table.loc["cumulative"]
    assert average["effect_lower"] < 5 < average["effect_upper"]
    assert total["effect"] == pytest.approx(20 * average["effect"]) == pytest.approx(effects["cumulative"].iloc[-1])
    assert total["relative"] == pytest.approx(total["effect"] / total["counterfactual"], rel=1e-3)
    assert impact.significant and impact.tail_probability == 1 / 1001
    assert "y was higher than expected" in impact.describe()
    assert len(impact.plot().axes) == 3
    placebo = impact.placebo()
    assert placebo.effects().index.equals(DAYS[50:70])
    assert "imagined at 2022-02-20" in repr(impact)


@pytest.mark.slow
def test_the_target_after_the_start_changes_no_counterfactual():
    model = tvp.TVPRegression("y ~ lag(y) + x", prior=tvp.Ridge(2000))
    assert run(experiment(0), model).counterfactual.equals(run(experiment(30), model).counterfactual)


@pytest.mark.slow
def test_a_rise_against_a_negative_counterfactual_is_positive():
    assert run(experiment(5, level=-50)).summary()["relative_lower"].min() > 0


@pytest.mark.slow
def test_a_counterfactual_near_zero_warns():
    data = experiment(0)
    with pytest.warns(tvp.TVPWarning, match="relative effect means little"):
        impact = run(data.assign(y=data["y"] - data["y"][START:].mean()))
    assert "%)" not in impact.describe()


@pytest.mark.slow
def test_significance_has_one_rule():
    for effect in 0, 0.3, 0.6, 1.2:
        impact = run(experiment(effect), level=0.8)
        total = impact.summary().loc["cumulative"]
        assert (
            impact.significant
            == (total["effect_lower"] > 0 or total["effect_upper"] < 0)
            == ("excludes" in impact.describe())
        )
        assert impact.significant == (impact.tail_probability < 0.1)


def test_a_gap_is_forecast_through_and_not_summed():
    whole, late = run(experiment(5)), run(experiment(5), fit_until=DAYS[69], start=DAYS[75], end=DAYS[85])
    assert late.counterfactual.equals(whole.counterfactual[..., 5:16])
    holed = experiment(5)
    holed.loc[DAYS[80], "y"] = np.nan
    assert run(holed).summary()["observed"].tolist() == pytest.approx(
        [holed["y"][START:].mean(), holed["y"][START:].sum()]
    )


def test_an_effect_on_a_log_is_told_in_plain_units():
    data = experiment(5).assign(y=lambda rows: np.exp(rows["y"] / 50))
    table = run(data, tvp.Structural("log(y) ~ x", [tvp.LocalLevel()])).summary().loc["cumulative"]
    assert table["observed"] == pytest.approx(data["y"][START:].sum())
    assert table["relative_lower"] < np.expm1(0.1) < table["relative_upper"]


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (experiment(0), {"start": "2023-01-01"}, "must lie within the data"),
        (experiment(0), {"start": "2022-01-01"}, "after their first row"),
        (experiment(0), {"fit_until": DAYS[75]}, "before the start"),
        (experiment(0).assign(x=lambda rows: rows["x"][:80]), {}, "controls must be known.*'x' for 2022-03-22"),
        (experiment(0).assign(y=lambda rows: rows["y"][:70]), {}, "not observed from 2022-03-12"),
        (experiment(0), {"model": tvp.STSC("y")}, "STSC is not"),
        (experiment(0), {"model": tvp.TVPVAR(["y", "x"])}, "TVPVAR is not"),
    ],
)
def test_bad_input_names_its_cause(data, keywords, message):
    with pytest.raises(tvp.TVPError, match=message):
        run(data, **keywords)


@pytest.mark.slow
def test_it_runs_from_a_config(tmp_path, capsys):
    experiment(5).to_csv(tmp_path / "days.csv")
    fit = {key: value for key, value in QUICK.items() if key != "start"}
    when = {"start": START.date(), "control_placebos": True}
    config = {"data": "days.csv", "model": MODEL.to_config(), "fit": fit, "causal_impact": when}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(config))
    assert main(["run", str(tmp_path / "job.yaml"), "--output", str(tmp_path / "out")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "intervention imagined" in printed and "ranks 1 of 2" in printed
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        ".written.json",
        "fit.nc",
        "report.html",
        "summary.csv",
        "effects.csv",
        "impact.png",
        "placebos.csv",
        "placebos.png",
    }


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 3])
def test_the_interval_covers_the_true_effect_at_its_rate(effect):
    """70 rows say little of the level's sd, so the rate is only nominal if that comes from its prior."""
    model, covered = tvp.Structural("y ~ x", [tvp.LocalLevel(tvp.InverseGamma(3, 0.02))]), []
    for seed in range(1000 * effect, 1000 * effect + 200):
        data = experiment(effect, seed=seed, drift=np.random.default_rng([seed, 1]).gamma(3, 1 / 0.02) ** -0.5)
        average = run(data, model, seed=seed, chains=1).summary().loc["average"]
        covered.append(average["effect_lower"] < effect < average["effect_upper"])
    print(f"covered: {np.mean(covered):.3f}")
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


def test_a_coarse_end_includes_all_its_days_and_a_start_within_a_period_counts_it():
    def rows(data, start, end=None, fit_until=None):
        planned = Experiment.of(MODEL, data, start, end, fit_until, 0.95, Settings())
        return [str(part.index[-1].date()) for part in (planned.before, planned.after)]

    assert rows(experiment(0), "2022-02-10", "2022-02", "2022-01") == ["2022-01-31", "2022-02-28"]
    months = experiment(0).set_axis(pd.date_range("2015-01-01", periods=90, freq="MS"))
    assert rows(months.shift(freq="ME"), "2020-03", 2020) == ["2020-02-29", "2020-12-31"]
    assert rows(months, "2020-03-02", "2022-06") == ["2020-02-01", "2022-06-01"]


def test_large_totals_are_told_without_exponents():
    assert "e+" not in run(experiment(5) * 1e4).describe()
