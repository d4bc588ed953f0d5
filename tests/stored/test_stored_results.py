"""What an earlier version stored must open, whole."""

import json
import shutil
from pathlib import Path

import holidays
import jax
import numpyro.distributions as dist
import pandas as pd
import pytest
from custom_parts import Growing, WeekendEcho
from stored.write_fixtures import TINY, WALK, figures, medians

import tvp_models as tvp

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))
EXPECTED = {
    folder / name: totals
    for folder in FOLDERS
    for name, totals in json.loads((folder / "expected.json").read_text()).items()
}
FORECASTS = json.loads((Path(__file__).parent / "forecasts.json").read_text())  # by the version that wrote each
HAS_THEIR_RANDOM_NUMBERS = jax.__version__.startswith("0.10.")  # a seed gives other draws under JAX 0.12

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.slow] * (path.parent.name in ("format_1", "format_3")))
        for path in EXPECTED
    ],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_it_opens_with_its_numbers_and_can_be_used(path):
    result = tvp.load(path)
    found = figures(result)
    assert {name: found[name] for name in EXPECTED[path]} == pytest.approx(EXPECTED[path], rel=1e-12)
    assert len(repr(result)) > 100
    assert all(len(table) for table in result.report_tables().values())
    if path.stem not in ("tvc", "backtest"):
        forecast, recorded = medians(result), FORECASTS[f"{path.parent.name}/{path.name}"]
        assert len(forecast) == len(recorded)
        if HAS_THEIR_RANDOM_NUMBERS:
            assert forecast == pytest.approx(recorded, rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")
@pytest.mark.parametrize(
    "path", [FOLDERS[0] / "structural.nc", FOLDERS[1] / "block_metropolis.nc"], ids=lambda p: p.stem
)
def test_an_update_goes_on_from_it(path):
    fit = tvp.load(path).update(tvp.datasets.air_passengers()[25:30], draws=200, warmup=None, progress=False)
    assert (len(fit.data), fit.settings["kernel"]) == (30, "block Metropolis")


def test_a_fit_with_distributions_and_custom_parts_from_a_users_own_run_opens():
    fit = tvp.load(Path(__file__).parent / "custom_parts.nc")
    signs = dist.TruncatedNormal(0.3, 1.0, low=0.0)
    parts = [WeekendEcho(prior=Growing())]
    assert fit.model == tvp.Structural("y ~ 0 + x", parts, regression_prior=signs, prior_scale="level", pivot="mean")
    assert fit.settings["sampler"] == "external"
    assert fit.posterior["weekend_echo.memory"].sum() == pytest.approx(2.903124733898066)


# Both results are of rows from Monday to Saturday, and were written when a Sunday was a missing observation.
BEFORE_OPENING_HOURS = Path(__file__).parent / "before_opening_hours"


def test_a_fit_keeps_the_calendar_that_it_had():
    forecast = tvp.load(BEFORE_OPENING_HOURS / "fit.nc").forecast(3).summary()["median"]
    assert forecast.index.day_name().tolist() == ["Sunday", "Monday", "Tuesday"]
    if HAS_THEIR_RANDOM_NUMBERS:
        assert forecast.tolist() == pytest.approx([1.8535291579, 1.6394164875, 0.8890009766], rel=1e-6)


@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")
def test_a_backtest_is_not_resumed_under_another_calendar(tmp_path):
    folder = shutil.copytree(BEFORE_OPENING_HOURS / "backtest", tmp_path / "backtest")
    data, before = tvp.load(BEFORE_OPENING_HOURS / "fit.nc").data, tvp.load(folder).scores
    with pytest.raises(tvp.StorageError, match=r"begun with calendar='trading'.*overwrite"):
        tvp.backtest(WALK, data, start="2024-01-24", output=folder, **TINY)
    pd.testing.assert_frame_equal(tvp.load(folder).scores, before)
    again = tvp.backtest(WALK, data, start="2024-01-24", output=folder, overwrite=True, **TINY)
    assert (again.scores["log_score"] != before["log_score"]).all()


@pytest.mark.filterwarnings("ignore:.*is not in the fitted rows")
def test_a_later_holidays_package_changes_no_forecast(monkeypatch, tmp_path):
    def forecast(path):  # New Year's Day of 2022 lies past the recorded years
        return tvp.load(path).forecast(dates=pd.to_datetime(["2020-12-25", "2022-01-01"])).summary()

    def revised(*arguments, **keywords):
        found = published(*arguments, **keywords)
        later = holidays.HolidayBase(expand=False)
        later.update({day: f"Feast of {name}" for day, name in found.items() if str(day) != "2019-12-25"})
        return later

    before, published = forecast(FOLDERS[0] / "holidays.nc"), holidays.country_holidays
    monkeypatch.setattr(holidays, "country_holidays", revised)
    tvp.load(FOLDERS[0] / "holidays.nc").save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(forecast(tmp_path / "again.nc"), before)
