"""What a user does with a fit of TVC, DSC or STSC."""

import dataclasses
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from model_cases import COMBINING, FILTERING
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats
from signal_oracle import panel

import tvp_models as tvp

MODEL = tvp.STSC("y", **FILTERING, **COMBINING)
AS_HDFLEX = dataclasses.replace(MODEL, standardize=False)

pytestmark = pytest.mark.unoptimised


@pytest.fixture(params=["TVC", "DSC", "STSC"])
def case(request):
    data, tvc = panel(1, ragged=True), tvp.TVC("y", **FILTERING)
    if request.param == "DSC":
        return tvp.DSC(**COMBINING), tvc.fit(data).forecasts
    return tvc if request.param == "TVC" else MODEL, data


def without_last_targets(data, count):
    data = data.copy()
    data.iloc[-count:, 0] = np.nan
    return data


def assert_same(fit, other):
    for name, table in fit.report_tables().items():
        assert_frame_equal(table, other.report_tables()[name], check_exact=True)


def test_update_equals_a_refit(case):
    model, data = case
    fit = model.fit(data.iloc[:40])
    assert_same(fit.update(data.iloc[40:41]).update(data.iloc[41:]), model.fit(data))
    assert len(fit.forecasts) == 40


def test_update_replaces_the_rows_that_awaited_their_target(case):
    model, data = case
    assert_same(model.fit(without_last_targets(data.iloc[:50], 2)).update(data.iloc[48:]), model.fit(data))


def test_a_saved_or_pickled_fit_goes_on_as_the_original(case, tmp_path):
    model, data = case
    fit = model.fit(data.iloc[:40])
    fit.save(tmp_path / "fit.nc")
    for copy in tvp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert copy.model == model
        assert_same(copy, fit)
        assert_same(copy.update(data.iloc[40:]), model.fit(data))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format_1/stsc", "format_1/tvc", "format_2/stsc", "format_2/tvc"])
def test_a_fit_of_an_earlier_format_goes_on_from_the_start_of_hdflex(name):
    fit = tvp.load(Path(__file__).parents[2] / "stored" / f"{name}.nc")
    known = fit.data.dropna(subset="infl")
    rows = known[-5:].set_axis(known.index[-5:] + 5)
    expected = type(fit.model)("infl", standardize=False).fit(pd.concat([known, rows]))
    assert_frame_equal(fit.update(rows).forecasts, expected.forecasts, rtol=1e-9)


def test_the_fit_prints_and_names_its_plots(case):
    model, data = case
    fit = model.fit(data)
    assert "60 rows, 2000Q1 to 2014Q4" in repr(fit)
    assert "log_score" in fit._repr_html_()
    with pytest.raises(tvp.ConfigError, match="Did you mean 'forecasts'"):
        fit.plot("forecast")


def test_a_portfolio_is_hashable_and_survives_yaml():
    model = tvp.STSC("y", metric="returns", portfolio={"max_weight": 2})
    assert {tvp.model_from_config(yaml.safe_load(yaml.safe_dump(model.to_config())))} == {model}


@pytest.mark.parametrize("seed", range(3))
def test_with_the_start_of_hdflex_the_future_changes_only_flagged_forecasts(seed):
    data, other = panel(seed, ragged=True), panel(seed + 100)
    before, flagged_changed = AS_HDFLEX.fit(data).forecasts, False
    for row in range(5, 60, 3):
        changed = data.copy()
        changed.iloc[row:, 0] = other.iloc[row:, 0]
        changed.iloc[row + 1 :, 1:] += other.iloc[row + 1 :, 1:]
        after = AS_HDFLEX.fit(changed).forecasts
        earlier, honest = np.arange(60) <= row, ~before["look_ahead"]
        assert_frame_equal(after[earlier & honest].iloc[:, 1:], before[earlier & honest].iloc[:, 1:], check_exact=True)
        flagged_changed |= not after["mean"][earlier].equals(before["mean"][earlier])
    assert flagged_changed


def test_rows_that_saw_the_future_are_flagged_and_never_scored():
    data = panel(2)
    data.iloc[:30, 2] = np.nan
    fit = AS_HDFLEX.fit(data)
    flagged = [*range(4, 8), *range(31, 38)]
    assert list(np.flatnonzero(fit.forecasts["look_ahead"])) == flagged
    assert fit.scores().index.equals(data.index.delete([*range(4), *flagged]))
    assert fit.summary("2007Q1", "2009Q4")["rows"].item() == 5
    rows = tvp.TVC("y", standardize=False, **FILTERING).fit(data).summary()["rows"]
    assert (rows["x0_0.9_0.94"], rows["x1_1_0.98"]) == (52, 22)


def test_the_summary_scores_the_density():
    fit = MODEL.fit(panel(3))
    table = fit.forecasts.loc["2012":]
    y, laws = table["observed"], [stats.norm(m, v**0.5) for m, v in zip(table["mean"], table["variance"], strict=True)]
    crps = [
        integrate.quad(lambda x, law=law: law.cdf(x) ** 2, -1, at)[0]
        + integrate.quad(lambda x, law=law: law.sf(x) ** 2, at, 1)[0]
        for law, at in zip(laws, y, strict=True)
    ]
    log_score = np.mean([law.logpdf(at) for law, at in zip(laws, y, strict=True)])
    expected = [12, ((y - table["mean"]) ** 2).mean(), np.mean(crps), log_score]
    assert_allclose(fit.summary("2012").loc["y", ["rows", "mse", "crps", "log_score"]], expected, rtol=1e-6)


def test_the_next_period_needs_no_dummy_target():
    data = panel(4)
    last = MODEL.fit(data).forecasts.iloc[-1]
    fit, signals = MODEL.fit(data.iloc[:-1]), data.iloc[-1:, 1:]
    for forecast in (
        fit.forecast(data=signals),
        fit.forecast(1, signals.reset_index(drop=True)),
        MODEL.fit(without_last_targets(data, 1)).forecast(),
    ):
        assert_allclose(forecast.summary().loc["2014Q4", ["mean", "sd"]], [last["mean"], last["variance"] ** 0.5])
        assert_allclose(forecast.log_density(last["observed"]), fit.lpds(data.iloc[-1:]))
    assert stats.kstest(forecast.draws.values.ravel(), stats.norm(last["mean"], last["variance"] ** 0.5).cdf)[1] > 1e-3
    assert_allclose(forecast.summary(0.9).iloc[0, -2:], stats.norm(last["mean"], last["variance"] ** 0.5).interval(0.9))


def test_coefficients_go_on_drifting_in_later_periods():
    data = without_last_targets(panel(4), 2)
    data.iloc[-1, 1:] = data.iloc[-2, 1:]
    fit = tvp.TVC("y", **FILTERING).fit(data)
    growth = fit.variances.diff().iloc[-1]
    assert (fit.means.diff().iloc[-1] == 0).all()
    assert (growth.filter(like="_0.9_") > 0).all() and (growth.filter(like="_1_") == 0).all()


def test_lpds_are_the_scores_of_a_refit():
    data, tvc = panel(5), tvp.TVC("y", **FILTERING)
    assert_allclose(MODEL.fit(data.iloc[:50]).lpds(data.iloc[50:]), MODEL.fit(data).scores()["log_score"].iloc[-10:])
    each = tvc.fit(data.iloc[:50]).lpds(data.iloc[50:])
    assert_allclose(each.mean(), tvc.fit(data).summary(data.index[50])["log_score"])


def test_a_signal_sits_out_its_gap_and_comes_back():
    data = panel(6)
    data.iloc[20:24, 1] = np.nan
    selected = dataclasses.replace(MODEL, psi_grid=[20]).fit(data).selected["x0"]
    assert list(selected.iloc[19:25]) == [True, False, False, False, False, True]


@pytest.mark.parametrize("include", [[], ["x1"]])
def test_softmax_weights_stay_finite_on_any_scale(include):
    settings = {"metric": "squared_error", "equal_weight": False, "include": include, "psi_grid": [7, 4, 20, 4, 11]}
    table = dataclasses.replace(MODEL, **settings).fit(panel(8) * 1e9).forecasts.iloc[4:]
    assert np.isfinite(table[["mean", "variance"]]).all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These signals are constant")
@pytest.mark.parametrize("standardize", [True, False])
def test_a_signal_that_stands_still_for_long_is_a_local_level(standardize):
    y = np.random.default_rng(0).normal(size=3000)
    data = pd.DataFrame({"y": y, "zero": 0.0, "tenth": 0.1, "huge": 1e9})
    fit = tvp.TVC("y", lambda_grid=0.7, kappa_grid=0.98, standardize=standardize).fit(data)
    for table in fit.means.iloc[1500:], fit.variances.iloc[1500:]:  # by then 0.98^t has erased their starts
        assert_allclose(table, table.iloc[:, [0, 0, 0]], atol=1e-9)


def test_defaults_find_the_signal_among_many():
    data = panel(9, rows=160, signals=30, forecasts=0)
    fit = tvp.STSC("y").fit(data.iloc[::-1])
    assert fit.selected.iloc[30:80].mean().idxmax() == "x0"
    assert fit.selected.iloc[110:].mean().idxmax() == "x29"
    assert fit.summary()["mse"].item() < data["y"].var()


@pytest.mark.slow
def test_memory_does_not_grow_with_rows_times_candidates():
    rows, signals, grid = 400, 300, np.linspace(0.9, 1, 8)
    data = panel(0, rows, signals, forecasts=0)
    model = tvp.STSC("y", lambda_grid=grid, kappa_grid=grid, gamma_grid=0.9)
    model.fit(data.iloc[:25])
    tracemalloc.start()
    model.fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * rows * signals * len(grid) ** 2
