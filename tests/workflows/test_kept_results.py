"""A run that is repeated or narrowed keeps what it does not replace."""

import os
import stat

import numpy as np
import pandas as pd
import pytest
from workflows.folders import in_groups_of, record_of, tasks_in

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.workflows.batch import stored_fits

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")

WALK = tvp.RandomWalk("y ~ 1")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(16, 3)).cumsum(0), columns=list("abc"))
QUICK = {"draws": 8, "seed": 1, "progress": False}
TWO = {"short": tvp.RollingAR("a", window=8), "long": tvp.RollingAR("a", window=9)}


def batch(folder, data=DATA, **keywords):
    return tvp.fit_many(WALK, data, output=folder, **QUICK | keywords)


def backtest(folder, models=TWO, data=DATA, **keywords):
    return tvp.backtest(models, data, output=folder, **{"start": 12, "seed": 1, "progress": False} | keywords)


def outdated(folder):
    with pytest.warns(tvp.TVPWarning, match="out of date"):
        return tvp.load(folder)


def test_a_narrowed_batch_gives_its_series_and_the_folder_keeps_all(tmp_path):
    batch(tmp_path)
    assert list(batch(tmp_path, series=["b"])) == ["b"]
    batch(tmp_path, DATA + 1, series=["c"], overwrite=True)
    stored = tvp.load(tmp_path)
    assert [fit.data["y"][0] for fit in stored.values()] == [DATA["a"][0], DATA["b"][0], DATA["c"][0] + 1]
    assert not stored.out_of_date


def test_series_that_were_left_out_of_a_change_are_out_of_date_until_they_are_fitted(tmp_path):
    batch(tmp_path, series=["a", "b"])
    with pytest.raises(tvp.StorageError, match=r"'a' now has other fit settings.*overwrite"):
        batch(tmp_path, series=["c"], draws=9)
    batch(tmp_path, series=["c"], seed=2, overwrite=True)
    stored = outdated(tmp_path)
    assert stored.summary()["out_of_date"].to_dict() == {"a": True, "b": True, "c": False}
    assert "other fit settings" in stored.out_of_date["a"] and "out of date: a, b" in repr(stored)
    with pytest.raises(tvp.StorageError, match="overwrite"):
        batch(tmp_path, seed=2)
    batch(tmp_path, seed=2, overwrite=True)
    assert not tvp.load(tmp_path).out_of_date


def test_a_function_that_has_changed_puts_the_other_series_out_of_date(tmp_path):
    for function, series in (np.tanh, ["a", "b"]), (np.sin, ["b"]):
        model = tvp.RandomWalk("f(y) ~ 1", functions={"f": function})
        tvp.fit_many(model, DATA, series=series, output=tmp_path, overwrite=True, **QUICK)
    assert list(outdated(tmp_path).out_of_date) == ["a"]


@pytest.mark.slow
def test_a_fit_that_fails_leaves_the_last_good_one(tmp_path, capsys):
    before = batch(tmp_path).forecast(1).loc["a"]
    with pytest.warns(tvp.TVPWarning, match="1 of 3 series failed.*keeps the earlier fits of a"):
        assert list(batch(tmp_path, DATA.assign(a=1.0), overwrite=True)) == ["b", "c"]
    stored = outdated(tmp_path)
    assert "other data" in stored.out_of_date["a"] and "constant" in stored.summary()["notes"]["a"]
    pd.testing.assert_frame_equal(stored.forecast(1).loc["a"], before)
    assert main(["forecast", str(tmp_path), "--report", str(tmp_path / "next.html")]) == 0
    assert "out of date" in capsys.readouterr().err
    assert "The fits of a are out of date" in (tmp_path / "next.html").read_text("utf-8")


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-20],
        lambda text: "\0" * len(text),
        lambda text: "null",
        lambda text: "{}",
        lambda text: text.replace('"rows": 1', '"rows": 7'),
    ],
    ids=["empty", "cut", "zeros", "null", "bare", "digit"],
)
def test_a_damaged_record_means_only_that_its_task_is_done_again(tmp_path, damage):
    wanted = batch(tmp_path).summary()
    record, other = record_of(tmp_path, "a"), record_of(tmp_path, "b")
    record.write_text(damage(record.read_text()))
    written = other.stat().st_mtime_ns
    assert list(tvp.load(tmp_path)) == ["b", "c"]
    pd.testing.assert_frame_equal(batch(tmp_path).summary(), wanted)
    assert other.stat().st_mtime_ns == written
    assert len(list(tmp_path.glob("pieces/*"))) == 6


def test_work_of_another_kind_is_refused_even_with_overwrite(tmp_path):
    batch(tmp_path)
    with pytest.raises(tvp.StorageError, match="holds a batch"):
        backtest(tmp_path, overwrite=True)
    with pytest.raises(tvp.StorageError, match="named by column"):
        batch(tmp_path, DATA.assign(y=DATA["a"], shop="x", item="y"), by=["shop", "item"], overwrite=True)
    assert len(tvp.load(tmp_path)) == 3


def test_a_backtest_of_fewer_models_keeps_the_others(tmp_path):
    whole = backtest(tmp_path).scores
    assert set(backtest(tmp_path, {"short": TWO["short"]}).scores["model"]) == {"short"}
    pd.testing.assert_frame_equal(tvp.load(tmp_path).scores, whole)
    backtest(tmp_path, {"short": TWO["short"]}, DATA + 1, overwrite=True)
    notes = outdated(tmp_path).windows["notes"]
    assert notes["long"].str.startswith("Out of date").all() and not notes["short"].any()


@pytest.mark.slow
@pytest.mark.parametrize("fewer", [{"start": 14}, {"end": 13}])
def test_a_backtest_of_fewer_dates_keeps_the_others_until_they_are_replaced(tmp_path, fewer):
    whole = backtest(tmp_path).scores
    assert len(backtest(tmp_path, overwrite=True, **fewer).scores) == 4
    pd.testing.assert_frame_equal(outdated(tmp_path).scores, whole)
    backtest(tmp_path, overwrite=True)
    pd.testing.assert_frame_equal(tvp.load(tmp_path).scores, whole)
    assert len(list(tmp_path.glob("pieces/*"))) == 2


@pytest.mark.slow
def test_the_windows_of_two_models_are_never_joined_under_one_name(tmp_path):
    backtest(tmp_path, {"mine": TWO["short"]})
    latest = backtest(tmp_path, {"mine": TWO["long"]}, start=14, overwrite=True)
    pd.testing.assert_frame_equal(tvp.load(tmp_path).scores, latest.scores)


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_new_pieces_are_as_private_as_the_old_and_only_what_a_run_wrote_goes(tmp_path):
    folder = tmp_path / "out"
    batch(folder)
    fits = record_of(folder, "a").with_suffix(".nc")
    for path in folder / "manifest.json", *folder.glob("pieces/*.nc"):
        path.chmod(0o600)
    fits.symlink_to(moved := fits.rename(tmp_path / "moved.nc"))
    (notes := folder / "pieces" / "000001-notes.json").write_text("mine")
    assert len(tvp.load(folder)["a"].data) == len(DATA)
    batch(folder, DATA + 1, overwrite=True)
    written = [folder / "manifest.json", *set(folder.glob("pieces/*")) - {notes}]
    assert [stat.S_IMODE(path.stat().st_mode) for path in written] == [0o600] * 7
    assert moved.exists() and notes.read_text() == "mine"


def test_a_groups_file_stays_while_one_of_its_fits_is_the_newest(tmp_path, monkeypatch):
    in_groups_of(3, monkeypatch)
    first = batch(tmp_path)["c"].posterior
    (shared,) = tmp_path.glob("pieces/*.nc")
    with pytest.warns(tvp.TVPWarning, match="1 of 2 series failed"):
        batch(tmp_path, DATA.assign(a=DATA["a"] + 1, b=1.0), series=["a", "b"], overwrite=True)
    stored = outdated(tmp_path)
    assert [stored[name].data["y"][0] for name in "abc"] == [DATA["a"][0] + 1, DATA["b"][0], DATA["c"][0]]
    assert stored["c"].posterior.identical(first)
    batch(tmp_path, DATA + 1, series=["b", "c"], overwrite=True)
    assert not shared.exists()
    assert sorted(map(len, map(tasks_in, tmp_path.glob("pieces/*.json")))) == [1, 2]


def test_reading_all_series_in_order_opens_each_file_once(tmp_path, monkeypatch):
    in_groups_of(3, monkeypatch)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 6)).cumsum(0), columns=list("abcdef"))
    data.iloc[:24, ::2] = np.nan  # so the groups take turns
    wanted = batch(None, data)
    batch(tmp_path, data)
    opened, real = [], stored_fits.GroupFile
    monkeypatch.setattr(stored_fits, "GroupFile", lambda *arguments: opened.append(1) or real(*arguments))
    stored = tvp.load(tmp_path)
    assert not opened
    assert all(fit.posterior.identical(wanted[name].posterior) for name, fit in stored.items())
    assert len(opened) == 2
    assert sorted(map(list, stored.groups())) == [list("ace"), list("bdf")]
