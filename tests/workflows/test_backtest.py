from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model_cases import SEVERAL
from monte_carlo import assert_same_posterior
from scipy import integrate, signal, stats
from structural_cases import daily_table

import tvp_models as tvp
from tvp_models.inference import lanes
from tvp_models.workflows.backtest.statistics import diebold_mariano

DATA = tvp.datasets.us_macro()[["infl", "unemp"]].loc["1990Q1":"2002Q4"]
DRIFT, WALK = tvp.TVPRegression("infl ~ lag(infl)", prior=tvp.Ridge()), tvp.RandomWalk("infl ~ 1")
QUICK = {"start": "2000Q1", "draws": 200, "warmup": 50, "thin": 1, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning", "ignore:.*windows have notes")


def run(models, data=DATA, **keywords):
    return tvp.backtest(models, data, **QUICK | keywords)


@pytest.fixture(scope="module")
def contest():
    with pytest.warns(tvp.ConvergenceWarning, match="windows have not converged: drift at"):
        return run({"drift": DRIFT, "walk": WALK}, horizons=(1, 4))


@pytest.mark.slow
def test_the_random_walks_scores_are_those_of_its_closed_form(contest):
    row = contest.scores.query("model == 'walk' and horizon == 4").iloc[2]
    seen = DATA["infl"].loc[: row["origin"]]
    law = stats.t(len(seen) - 1, seen.iloc[-1], np.sqrt(4 * (seen.diff() ** 2).mean()))
    y = DATA["infl"][row["origin"] + 4]
    crps = (
        integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, y)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, y, np.inf)[0]
    )
    assert (str(row["origin"]), row["time"], row["observed"]) == ("2000Q2", row["origin"] + 4, y)
    assert row[["log_score", "pit", "mean"]].tolist() == pytest.approx([law.logpdf(y), law.cdf(y), law.mean()])
    assert row["crps"] == pytest.approx(crps, rel=1e-3)
    levels = np.linspace(0.05, 0.95, 19)
    misses = y - law.ppf(levels)
    assert row["pinball"] == pytest.approx(np.maximum(levels * misses, (levels - 1) * misses).mean())


@pytest.mark.slow
def test_a_window_without_a_crps_leaves_the_model_without_one(contest):
    scores = contest.scores.copy()
    scores.loc[0, "crps"] = np.nan
    result = replace(contest, scores=scores, benchmark="walk")
    row = result.summary().loc["drift", 1]
    assert row[["crps", "crps_ratio", "p_crps"]].isna().all()
    assert row[["pinball", "pinball_ratio", "p_pinball"]].notna().all()
    assert "Compare pinball" in " ".join(repr(result).split())


@pytest.mark.slow
def test_the_summary_follows_from_the_scores(contest):
    table, by = contest.summary("walk"), contest.scores.query("horizon == 4").set_index(["model", "origin"])
    squares = (by["observed"] - by["mean"]) ** 2
    row = table.loc["drift", 4]
    assert table["forecasts"].tolist() == [12, 9, 12, 9]
    assert row["rmse_ratio"] == pytest.approx(np.sqrt(squares["drift"].mean() / squares["walk"].mean()))
    assert row["log_score_gain"] == pytest.approx((by["log_score"]["drift"] - by["log_score"]["walk"]).mean())
    assert row["p_crps"] == diebold_mariano((by["crps"]["drift"] - by["crps"]["walk"]).to_numpy(), 4)
    assert len(contest.windows) == 24 and contest.windows.loc["drift", "ess"].notna().all()
    for kind in contest.plot_kinds:
        contest.plot(kind, benchmark="walk").canvas.draw()


def rejections(horizon, count, persistence, worse=1.0, tests=1000):
    """How often two forecasts differ at 5%, if the errors of one are `worse` times as large."""
    shocks = np.random.default_rng([horizon, count]).normal(size=(tests, 2, count + 100))
    errors = signal.lfilter(np.ones(horizon), [1, -persistence], shocks)[..., -count:]
    return np.mean([diebold_mariano((worse * ours) ** 2 - theirs**2, horizon) < 0.05 for ours, theirs in errors])


@pytest.mark.parametrize("case", [(1, 30, 0), (1, 60, 0.7), (6, 30, 0), (4, 60, 0.5)], ids=str)
def test_diebold_mariano_keeps_its_size_under_overlap_and_persistence(case):
    assert rejections(*case) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 1000))


def test_diebold_mariano_finds_a_model_that_is_worse():
    assert rejections(1, 100, 0, worse=1.5, tests=200) > 0.9
    assert rejections(4, 200, 0, worse=1.5, tests=200) > 0.7


@pytest.mark.slow
def test_all_windows_share_one_compilation(contest):
    expanding = {"step": 4, "end": "2002Q4", "warm_start": False, "window": None}
    run(DRIFT, start="2002Q1", **expanding)
    compiled = lanes._compiled("cpu")._cache_size()
    assert run(DRIFT, start="1996Q1", **expanding).windows["rows"].nunique() == 7
    assert lanes._compiled("cpu")._cache_size() == compiled


SIGNALS = DATA.assign(unemp=DATA["unemp"].shift())[1:]
POINTS = DATA[["infl"]].assign(a_mean=2.0, a_variance=4.0, b_mean=DATA["infl"].shift().bfill(), b_variance=5.0)
DAYS = daily_table(52).set_axis(DATA.index).rename(columns={"y": "infl"})
ZOO = {
    "regression": (DRIFT, DATA),
    "random walk": (WALK, DATA),
    "STSC": (tvp.STSC("infl"), SIGNALS),
    "TVC": (tvp.TVC("infl"), SIGNALS),
    "DSC": (tvp.DSC("infl"), POINTS),
    "SV in mean": (tvp.SVInMean("infl ~ 1"), DATA),
    "structural": (tvp.Structural("infl ~ scale(x)", [tvp.LocalLinearTrend(), tvp.Seasonal(4)]), DAYS),
    "counts": (
        tvp.Structural("infl ~ 1", [tvp.LocalLevel()], family=tvp.Poisson("n")),
        DAYS.assign(infl=DAYS["n"] % 4),
    ),
}
SLOW = ("SV in mean", "structural", "counts")


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in ZOO])
def test_changing_the_future_changes_no_earlier_forecast(name):
    model, data = ZOO[name]
    changed = data.copy()
    changed.loc["2002Q2":, "infl"] += 100
    changed.loc["2002Q3":, changed.columns != "infl"] *= 7
    first, second = (run(model, rows, start="2001Q3", regressors="realised").scores for rows in (data, changed))
    same = (first[["mean", "sd", "lower"]] == second[["mean", "sd", "lower"]]).all(axis=1)
    np.testing.assert_array_equal(same, first["time"] <= "2002Q2")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*forecast paths explode")
@pytest.mark.parametrize("name", ["VAR", "factors"])
def test_changing_the_future_changes_no_earlier_joint_forecast(name):
    model, data = SEVERAL[name]
    last, changed = data.index.max(), data.copy()
    changed.loc[last - 1, "y" if "shop" in data else "infl"] += 5
    settings = {"start": last - 2, "draws": 50, "warmup": 50, "thin": 1, "seed": 1, "progress": False}
    first, second = (tvp.backtest(model, rows, regressors="realised", **settings).scores for rows in (data, changed))
    np.testing.assert_array_equal(first["mean"] == second["mean"], first["time"] < last)
    assert np.isfinite(first["joint_log_score"]).all()


def test_models_of_levels_and_logs_are_scored_in_levels_and_logs_alone_in_logs(tmp_path):
    logs, when = tvp.RandomWalk("log(unemp) ~ 1"), {"start": "2002Q1", "horizons": (1, 2)}
    alone = run({"logs": logs, "again": logs}, **when).scores.query("model == 'logs'")
    result = run({"logs": logs, "level": tvp.RandomWalk("unemp ~ 1")}, **when, output=tmp_path)
    mixed = result.scores.query("model == 'logs'")
    y = DATA["unemp"][mixed["time"]].to_numpy()
    assert set(result.scores["series"]) == {"unemp"} and set(alone["series"]) == {"log(unemp)"}
    np.testing.assert_allclose([mixed["observed"], np.exp(alone["observed"])], [y, y])
    np.testing.assert_allclose(mixed["log_score"], alone["log_score"] - np.log(y))
    np.testing.assert_allclose(mixed[["median", "lower", "upper"]], np.exp(alone[["median", "lower", "upper"]]))
    np.testing.assert_allclose(mixed["pit"], alone["pit"])
    assert "all scores are in the units of unemp" in " ".join(repr(tvp.load(tmp_path)).split())


def test_a_rolling_window_forgets():
    changed = DATA.copy()
    changed.loc[:"1994Q4", "infl"] *= 10
    first, second = (run(WALK, rows, window=20) for rows in (DATA, changed))
    assert first.scores.equals(second.scores)
    assert set(first.windows["rows"]) == {19}


@pytest.mark.slow
def test_unknown_regressors_are_refused_by_name_or_supplied():
    model = tvp.TVPRegression("infl ~ lag(unemp)", prior=tvp.Ridge())
    with pytest.raises(tvp.DataError, match=r"needs 'unemp' for 2000Q1\..*regressors='realised'"):
        run(model, horizons=(1, 2))
    realised, same, other = (run(model, horizons=(1, 2), regressors=r).scores for r in ("realised", DATA, DATA + 9))
    assert realised.equals(same)
    np.testing.assert_array_equal(realised["mean"] == other["mean"], realised["horizon"] == 1)


@pytest.mark.parametrize(("model", "data"), [(tvp.TVPRegression("infl ~ unemp"), DATA), (tvp.STSC("infl"), SIGNALS)])
def test_the_call_must_say_that_a_periods_regressors_are_known(model, data):
    with pytest.raises(tvp.DataError, match=r"needs 'unemp' for 2000Q1\..*regressors='realised'"):
        run(model, data)


@pytest.mark.slow
def test_a_backtest_says_that_it_was_given_the_regressors(contest):
    assert "were taken as known" in " ".join(repr(run(tvp.STSC("infl"), SIGNALS, regressors="realised")).split())
    assert "taken as known" not in " ".join(repr(contest).split())


def test_each_window_sees_its_vintage_and_is_scored_on_the_final_one():
    releases = {str(end + 1): DATA.loc[:end] + 1 for end in DATA.index[-5:-1]} | {"2003Q1": DATA}
    releases["2002Q1"] += 1
    long = pd.concat([rows.assign(vintage=name) for name, rows in reversed(releases.items())])
    scores = run(WALK, long, vintages="vintage").scores
    assert scores["observed"].tolist() == DATA["infl"].loc["2002Q1":].tolist()
    np.testing.assert_allclose(scores["mean"], DATA["infl"].loc["2001Q4":"2002Q3"].add([2, 1, 1, 1]))
    assert scores.equals(run(WALK, vintages=releases).scores)


@pytest.mark.slow
def test_the_forecasts_feed_a_combination(contest):
    table = contest.forecasts
    assert (
        table["drift_variance"].tolist()
        == (contest.scores.query("model == 'drift' and horizon == 1")["sd"] ** 2).tolist()
    )
    combined = contest.with_combination(tvp.DSC(burn_in=2), "both").scores.query("model == 'both'")
    assert combined["mean"].tolist() == tvp.DSC(burn_in=2).fit(table).forecasts["mean"].dropna().tolist()


def test_a_window_that_fails_is_recorded_and_the_others_finish():
    flat = DATA.copy()
    flat.loc["2000Q1":"2001Q1", "infl"] = 1.0
    with pytest.warns(tvp.TVPWarning, match="2 of 12 windows failed"):
        result = run(WALK, flat, window=5)
    assert [str(origin) for _, origin in result.failures] == ["2000Q4", "2001Q1"]
    assert len(result.scores) == 10


def test_a_stored_backtest_resumes_and_notices_changes(tmp_path):
    first = run(WALK, output=tmp_path, seed=None)
    kept, lost = sorted(tmp_path.glob("pieces/*.json"))
    lost.unlink()
    stamp = kept.stat().st_mtime_ns
    assert run(WALK, output=tmp_path, seed=None).scores.equals(first.scores)
    assert tvp.load(tmp_path).scores.equals(first.scores)
    assert kept.stat().st_mtime_ns == stamp
    with pytest.raises(tvp.StorageError, match="now has other data"):
        run(WALK, DATA + 1, output=tmp_path, seed=None)


@pytest.mark.parametrize(
    ("models", "keywords", "message"),
    [
        (WALK, {"start": "1980Q1"}, "must lie after the first date"),
        (WALK, {"start": "2020Q1"}, "not after the last"),
        (WALK, {"start": "soon"}, "written like the data's times"),
        (WALK, {"start": "1990Q3"}, "In the first window, up to 1990Q2"),
        (WALK, {"horizons": [0]}, "horizons"),
        (WALK, {"drawz": 5}, "Did you mean 'draws'"),
        (WALK, {"device": "tpu"}, "JAX finds no tpu"),
        (WALK, {"executor": 4}, "concurrent.futures executor"),
        ({"a": WALK, "b": tvp.RandomWalk("unemp ~ 1")}, {}, "forecast different things"),
        ({"a": WALK, "b": tvp.RandomWalk("log(unemp) ~ 1")}, {}, "forecast different things"),
        ({"a": WALK, "b": tvp.RandomWalk("I(infl**2) ~ 1")}, {}, "different things.*Model 'b'.*cannot be undone"),
        ([WALK], {}, "models by name"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(models, keywords, message):
    with pytest.raises(tvp.TVPError, match=message):
        run(models, **keywords)


@pytest.mark.slow
def test_an_update_has_the_posterior_of_a_fresh_fit_after_a_shorter_warmup(quick_fit, tmp_path):
    fresh = quick_fit(DRIFT, DATA, draws=2000, warmup=500, thin=2)
    quick_fit(DRIFT, DATA[:-2], draws=2000, warmup=500).save(tmp_path / "fit.nc")
    updated = tvp.load(tmp_path / "fit.nc").update(DATA[-2:], progress=False)
    assert updated.settings["warmup"] == 100
    assert updated.data.equals(fresh.data)
    assert_same_posterior(fresh.posterior, updated.posterior, ["theta_sr", "sigma2", "beta"])
    with pytest.raises(tvp.DataError, match="not after the fitted ones"):
        updated.update(DATA[-1:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*forecast paths explode")
@pytest.mark.parametrize(
    "model",
    [
        tvp.SVInMean("infl ~ 1", shrinkage="dhs"),
        tvp.Structural("infl ~ unemp", [tvp.LocalLinearTrend(), tvp.Seasonal(4)], family=tvp.StudentT(5)),
    ],
)
def test_padding_changes_neither_posterior_nor_forecast(model, monkeypatch):
    settings = {"chains": 2, "draws": 2000, "thin": 1, "seed": 1, "progress": False}
    rows = DATA[:33] - DATA.mean()
    padded = model.fit(rows, **settings)
    monkeypatch.setattr("tvp_models.models.sampled.rounded_up", lambda rows, per_doubling: rows)
    plain = model.fit(rows, **settings)
    assert "padded_rows" not in plain.settings
    assert padded.settings["padded_rows"] == 48
    assert_same_posterior(plain.posterior, padded.posterior, list(set(plain.posterior) - {"drift_sd", "weight"}))
    forecasts = [{"y": fit.forecast(2, DATA[33:] - DATA.mean()).draws} for fit in (plain, padded)]
    assert_same_posterior(*forecasts, ["y"])


def test_the_regressors_within_a_coming_period_are_not_known():
    model = tvp.MixedFrequency("y ~ lag(x)", [tvp.LocalLevel()], "quarter")
    with pytest.raises(tvp.DataError, match=r"needs 'x'.*regressors='realised'"):
        run(model, model.simulate(60, seed=1).data, start="2004-01")


def test_a_year_as_the_end_includes_its_quarters_and_a_gap_stops_no_combination():
    holed = DATA.copy()
    holed.loc["2000Q3", "infl"] = np.nan
    scores = run({"a": WALK, "b": WALK}, holed, end=2001).with_combination().scores
    assert str(scores.query("model == 'DSC'")["time"].max()) == "2001Q4"
