"""A pandas frame with its dates in a column is the same table as one that is indexed by them."""

import pandas as pd
import pyarrow as pa
import pytest

import tvp_models as tvp

WALK, QUIET = tvp.RandomWalk("passengers ~ 1"), {"seed": 1, "progress": False}
AIR = tvp.datasets.air_passengers().to_timestamp()[:40].rename_axis("date")

pytestmark = pytest.mark.unoptimised


def newest_first(rows):
    return rows[::-1].reset_index()


ENTRY_POINTS = {
    "fit": lambda form: WALK.fit(form(AIR), **QUIET).forecast(1).summary(),
    "update": lambda form: WALK.fit(AIR[:36], **QUIET).update(form(AIR[36:]), progress=False).fitted(),
    "lpds": lambda form: WALK.fit(AIR[:36], **QUIET).lpds(form(AIR[36:].rename_axis("day"))).to_frame(),
    "batch": lambda form: tvp.fit_many(WALK, form(AIR), **QUIET)["passengers"].forecast(1).summary(),
    "long batch": lambda form: tvp.fit_many(WALK, form(AIR.assign(k="a")), by="k", **QUIET)["a"].fitted(),
    "backtest": lambda form: tvp.backtest(WALK, form(AIR), start="1952-03", **QUIET).scores,
    "signals": lambda form: tvp.RollingAR("passengers", window=20).fit(form(AIR)).forecast(1).summary(),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("batch" in name)) for name in ENTRY_POINTS]
)
def test_it_gives_what_the_indexed_frame_gives(name):
    found, expected = ENTRY_POINTS[name](newest_first), ENTRY_POINTS[name](lambda rows: rows)
    pd.testing.assert_frame_equal(found, expected, check_freq=False)


def test_dates_as_text_or_from_arrow_give_the_latest_value():
    texts = newest_first(AIR).astype({"date": str})
    for table in texts, pa.Table.from_pandas(texts):
        assert WALK.fit(table, **QUIET).forecast(1).summary()["mean"].item() == pytest.approx(AIR.iloc[-1, 0])


def test_a_file_that_was_read_without_a_time_keeps_its_order(tmp_path):
    newest_first(AIR).to_csv(tmp_path / "air.csv", index=False)
    with pytest.warns(tvp.TVPWarning, match="taken in the order of their numbers"):
        fit = WALK.fit(tvp.read_table(tmp_path / "air.csv", time=False), **QUIET)
    assert fit.forecast(1).summary()["mean"].item() == pytest.approx(AIR.iloc[0, 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")
def test_years_can_be_the_time_and_a_regressor_in_forecasts_and_impacts(tmp_path):
    nile = tvp.datasets.nile()[:30].set_axis(pd.Index(range(1871, 1901), name="year"))
    model, indexed = tvp.Structural("flow ~ year", [tvp.LocalLevel()]), nile.assign(year=nile.index)
    model.fit(newest_first(nile), **QUIET).save(tmp_path / "fit.nc")
    got = tvp.load(tmp_path / "fit.nc").forecast(data=pd.DataFrame({"year": [1902, 1901]}))
    expected = model.fit(indexed, **QUIET).forecast(data=pd.DataFrame({"year": [1901, 1902]}, [1901, 1902]))
    pd.testing.assert_frame_equal(got.summary(), expected.summary())
    impacts = [tvp.causal_impact(model, table, start=1896, **QUIET) for table in (newest_first(nile), indexed)]
    pd.testing.assert_frame_equal(*(impact.summary() for impact in impacts))
