"""What a folder takes for the same work, and what for other work."""

import errno
import functools
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stored import write_fixtures
from workflows.folders import record_of

import tvp_models as tvp
from tvp_models.inference.settings import Settings
from tvp_models.workflows.fingerprint import Fingerprinter, Tables

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")

RELEASED = Path(__file__).parent / "format_1_folders"
QUICK = {"draws": 8, "seed": 1, "progress": False}
WALK, LEVEL = tvp.RandomWalk("y ~ 1"), tvp.LocalLevel()
DAYS = pd.date_range("2020-01-01", periods=12, unit="ns")
DATA = pd.DataFrame({"a": [1, 3, 2, 5, 4, 7, 6, 9, 8, 12, 10, 11], "b": [2, 1, 4, 3, 1, 2, 4, 1, 3, 2, 4, 3]}, DAYS)
ROWS = DATA.set_axis(["y", "x"], axis=1)
CAP = 6


def capped(cap):
    return lambda values: np.minimum(values, cap)


def capped_globally(values):
    return np.minimum(values, CAP)


def walk_of(function):
    return tvp.RandomWalk("f(y) ~ 1", functions={"f": function})


def batch(folder, model=WALK, data=DATA, **keywords):
    return tvp.fit_many(model, data, output=folder, **QUICK | keywords)


def backtest(folder, model=WALK, data=DATA, **keywords):
    return tvp.backtest(model, data.rename(columns={"a": "y"}), start=data.index[-2], output=folder, **QUICK | keywords)


def pieces(folder):
    """A file that is written again is a new one."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in (folder / "pieces").iterdir()}


def variance(fit):
    return fit.posterior["sigma2"].mean().item()


@pytest.mark.parametrize("kind", ["closure", "global", "partial"])
def test_a_function_that_gives_other_values_is_other_work(tmp_path, monkeypatch, kind):
    def model(cap):
        monkeypatch.setitem(globals(), "CAP", cap)
        partial = functools.partial(np.minimum, cap)
        return walk_of({"closure": capped(cap), "global": capped_globally, "partial": partial}[kind])

    batch(tmp_path, model(6))
    before = pieces(tmp_path)
    with pytest.raises(tvp.StorageError, match="'a' now has other values of your own functions"):
        batch(tmp_path, model(9))
    assert variance(batch(tmp_path, model(9), overwrite=True)["a"]) == variance(batch(None, model(9))["a"])
    kept = {Path(name).stem for name, _ in pieces(tmp_path).items() & before.items()}
    assert kept == {record_of(tmp_path, "b").stem}, "b lies below both caps"


def marks(model, *tables):
    return Fingerprinter(model, Settings(seed=1), None)([Tables(*tables)])


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (functools.partial(tvp.TVPRegression, "y ~ f(lag(x))"), ROWS),
        (functools.partial(tvp.SVInMean, "y ~ f(x)"), ROWS),
        (functools.partial(tvp.Structural, "y ~ 1", [LEVEL, tvp.DynamicRegression("f(x)")]), ROWS),
        (functools.partial(tvp.MultivariateStructural, "f(y) ~ 1", [tvp.SharedLevel()]), DATA),
        (
            functools.partial(tvp.MixedFrequency, "y ~ f(x)", [LEVEL], "quarter"),
            ROWS.set_axis(pd.period_range("2020-01", periods=12, freq="M")).assign(
                y=ROWS["y"].where([False, False, True] * 4).array
            ),
        ),
    ],
)
def test_functions_count_by_their_values_wherever_they_are_called(make, rows):
    first, same, other = (
        marks(make(functions={"f": f}), rows) for f in (capped(3), lambda x: x.clip(None, 3), capped(2))
    )
    assert first == same != other


@pytest.mark.parametrize("formula", ["y ~ f(x)", "y ~ f(lag(y))"])
def test_a_value_that_only_a_backtests_forecast_reads_counts(formula):
    rows = ROWS.assign(x=ROWS["x"].mask(DAYS[10] == DAYS, 12))
    first, other = (tvp.TVPRegression(formula, functions={"f": capped(cap)}) for cap in (10, 11))
    past, ahead = rows[:10], (rows[10:11][["x"]], rows[10:11][["y"]])
    assert marks(first, past, *ahead) != marks(other, past, *ahead)


def test_a_series_on_which_a_function_raises_fails_alone_and_is_tried_again(tmp_path):
    def fussy(values):
        if values.max() > 10:
            raise KeyError("too large")
        return values

    with pytest.warns(tvp.TVPWarning, match="1 of 2 series failed"):
        assert list(batch(tmp_path, walk_of(fussy), pd.concat([DATA[1:]["a"], DATA["b"]], axis=1, sort=True))) == ["b"]
    assert len(batch(tmp_path, walk_of(capped(99)))) == 2


@pytest.mark.parametrize("run", [batch, backtest])
def test_the_same_dates_and_numbers_in_other_types_resume(tmp_path, run):
    run(tmp_path)
    before = pieces(tmp_path)
    for data in (
        DATA.set_axis(DAYS.as_unit("s")),
        DATA.astype(float),
        DATA.astype("Int32"),
        DATA.set_axis(DAYS.astype(str)),
    ):
        run(tmp_path, data=data)
    assert pieces(tmp_path) == before
    with pytest.raises(tvp.StorageError, match="other data or dates"):
        run(tmp_path, data=DATA.tz_localize("UTC"))


def test_vintages_in_another_unit_resume(tmp_path):
    def run(unit):
        rows = ROWS.set_axis(DAYS.as_unit(unit))
        backtest(tmp_path, data=rows, vintages={rows.index[end]: rows[:end] + end for end in (10, 11)})
        return pieces(tmp_path)

    assert run("ns") == run("s")


def test_types_count_only_where_the_model_would_see_them():
    model, words = tvp.TVPRegression("y ~ x"), pd.Series(["u", "v", None] * 4, DAYS)
    text = marks(model, ROWS.assign(x=words.astype(object)))
    assert (
        text
        == marks(model, ROWS.assign(x=words.astype("string")))
        == marks(model, ROWS.assign(x=words.astype("category")))
    )
    assert text != marks(model, ROWS.assign(x=words.astype(pd.CategoricalDtype(["v", "u"]))))
    assert marks(model, ROWS) == marks(model, ROWS.astype(object)) == marks(model, ROWS[::-1])
    assert marks(model, ROWS) != marks(model, ROWS.astype({"x": "category"}))
    utc = ROWS.tz_localize(UTC)
    assert marks(model, utc) == marks(model, utc.tz_convert("Etc/UTC")) != marks(model, utc.tz_convert("Asia/Tokyo"))
    months, quarters = (ROWS.set_axis(pd.period_range("1970", periods=12, freq=freq)) for freq in "MQ")
    assert marks(model, months) != marks(model, quarters)


def test_a_fit_that_is_not_its_records_is_not_trusted(tmp_path):
    first = batch(tmp_path)
    wanted, (a, b) = variance(first["a"]), (record_of(tmp_path, name).with_suffix(".nc") for name in "ab")
    shutil.copy(b, a)
    with pytest.raises(tvp.StorageError, match="replaced"):
        tvp.load(tmp_path)["a"]
    assert variance(batch(tmp_path)["a"]) == wanted
    assert not a.exists()


def test_a_second_run_is_refused_and_changes_nothing(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    class Intruding(ThreadPoolExecutor):
        def submit(self, *call):
            if (tmp_path / "manifest.json").exists():
                before = contents()
                for run in batch, backtest:
                    with pytest.raises(tvp.StorageError, match="in use by another run"):
                        super().submit(run, tmp_path, seed=2, overwrite=True).result()
                    with pytest.raises(tvp.StorageError, match="in use by another run"):
                        run(tmp_path, seed=2, overwrite=True)
                seeds.append(tvp.load(tmp_path).seed)
                assert contents() == before
            return super().submit(*call)

    seeds = []
    with Intruding(1) as pool:
        assert len(batch(tmp_path, executor=pool)) == 2
    assert set(seeds) == {1}
    assert len(batch(tmp_path, seed=2, overwrite=True)) == 2


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EAGAIN], ids=errno.errorcode.get)
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, code):
    """Some versions of filelock report every refusal as a lock that is taken, which EAGAIN stands for."""

    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(tvp.TVPWarning, match="has no locks"):
        assert len(batch(tmp_path)) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["manifest.json", "pieces"]


# The folders were written in format 1 by batch(), backtest() and batch(model=walk_of(capped(6)), series=["a"]).
def released(name, tmp_path):
    return shutil.copytree(RELEASED / name, tmp_path / name)


@pytest.mark.parametrize("run", [batch, backtest])
def test_a_folder_of_format_1_opens_and_is_fitted_again_only_on_request(tmp_path, run):
    folder = released(run.__name__, tmp_path)
    before = pieces(folder)
    with pytest.raises(tvp.StorageError, match=r"another version of the library.*overwrite"):
        run(folder)
    assert pieces(folder) == before
    assert not tvp.load(folder).failures
    assert not run(folder, overwrite=True).failures
    assert not pieces(folder).items() & before.items()
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == 3


def test_a_fit_of_format_1_stays_beside_newer_ones_as_out_of_date(tmp_path):
    folder = released("batch", tmp_path)
    wanted = variance(tvp.load(folder)["a"])
    batch(folder, series=["b"], overwrite=True)
    with pytest.warns(tvp.TVPWarning, match="out of date"):
        stored = tvp.load(folder)
    assert (list(stored.out_of_date), variance(stored["a"])) == (["a"], wanted)


def test_a_folder_that_format_2_had_resumed_keeps_its_results_of_format_1(tmp_path):
    """The last release wrote it: batch(), with a further series `c`, in the folder "batch"."""
    folder, data = released("half_resumed", tmp_path), DATA.assign(c=DATA["a"] * 2)
    before = pieces(folder)
    assert list(tvp.load(folder)) == ["a", "b", "c"]
    for _ in "migrates", "resumes":
        batch(folder, tvp.RandomWalk("y ~ 1", calendar="trading"), data)
        assert list(tvp.load(folder)) == ["a", "b", "c"]
    assert pieces(folder) == before


def test_the_stored_folders_resume_under_the_keywords_that_they_had(tmp_path):
    stored = shutil.copytree(Path(write_fixtures.__file__).parent / "format_2", tmp_path / "stored")
    before, data = pieces(stored / "batch") | pieces(stored / "backtest"), write_fixtures.MACRO
    call = {"series": ["unemp"], "path_draws": 2, "output": stored / "batch"} | write_fixtures.TINY
    with pytest.raises(tvp.StorageError, match=r"other model settings.*begun with.*calendar='trading'.*overwrite"):
        tvp.fit_many(tvp.Structural("y ~ 1", [LEVEL]), data, **call)
    tvp.fit_many(tvp.load(stored / "batch")["unemp"].model, data, **call)
    walk = tvp.RandomWalk("infl ~ 1", calendar="trading")
    tvp.backtest(walk, data, start="1964Q3", output=stored / "backtest", **write_fixtures.TINY)
    assert pieces(stored / "batch") | pieces(stored / "backtest") == before


def test_a_migration_that_is_cut_short_loses_nothing(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    folder = released("batch", tmp_path)
    before = pieces(folder)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", interrupt)
        batch(folder, overwrite=True)
    assert len(tvp.load(folder)) == 2
    assert pieces(folder) == before


@pytest.mark.parametrize("content", ["", "[]", '{"record": {}}'])
def test_a_damaged_record_of_format_1_blocks_nothing(tmp_path, content):
    folder = released("batch", tmp_path)
    min(folder.glob("pieces/*.json")).write_text(content)
    assert list(tvp.load(folder)) == ["b"]


@pytest.mark.slow
def test_folders_of_format_1_keep_their_models():
    """The one with regressors was written by a Structural of y ~ b."""
    fit = tvp.load(RELEASED / "regressors")["a"]
    assert not fit.model.center and "center=False" in repr(tvp.load(RELEASED / "regressors"))
    assert fit.forecast(data=pd.DataFrame({"b": [5]})).summary()["mean"].item() == pytest.approx(10.04696406)
    assert list(tvp.load(RELEASED / "functions", functions={"f": capped(6)})) == ["a"]
