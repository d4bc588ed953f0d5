"""The folder of `tvp run` never mixes two runs."""

import os
import shutil

import pytest

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import report
from tvp_models.results import storage

WALK = "data: {dataset: us_macro}\nmodel: {type: RandomWalk, formula: infl ~ 1}\n"
JOBS = {
    "fit": WALK + "forecast:",
    "batch": WALK + "batch: {series: [infl]}",
    "backtest": WALK + "backtest: {start: 2009Q2}",
}


def run(folder, kind, seed):
    (config := folder.parent / "job.yaml").write_text(f"{JOBS[kind]}\nfit: {{draws: 8, seed: {seed}}}")
    return main(["run", str(config), "--output", str(folder), "--overwrite"])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def interrupt(*arguments, **keywords):
    raise KeyboardInterrupt


def hold_open(monkeypatch, name):
    """As Excel does on Windows."""

    def refusing(move):
        def moved(old, new):
            if name in (old.name, new.name):
                raise PermissionError(13, "Access is denied")
            move(old, new)

        return moved

    for function in "replace", "rename":
        monkeypatch.setattr(os, function, refusing(getattr(os, function)))


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier") / "out"
    assert run(folder, "fit", 1) == 0
    return folder


@pytest.fixture
def folder(earlier, tmp_path):
    return shutil.copytree(earlier, tmp_path / "out")


@pytest.mark.parametrize("kind", JOBS)
def test_a_run_that_stops_before_its_report_keeps_its_result_and_no_old_report(folder, monkeypatch, kind):
    monkeypatch.setattr(report, "write_report", interrupt)
    assert run(folder, kind, 2) == 130
    assert set(contents(folder)) == {"fit.nc" if kind == "fit" else "manifest.json"}
    assert tvp.load(folder / "fit.nc" if kind == "fit" else folder).seed == 2


def test_a_batch_keeps_its_report_until_its_results_change(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    assert run(folder, "batch", 1) == 0
    before = contents(folder)
    monkeypatch.setattr(report, "write_report", interrupt)
    assert run(folder, "batch", 1) == 130
    assert contents(folder) == before
    assert run(folder, "batch", 2) == 130
    assert set(contents(folder)) == {"manifest.json"}


@pytest.mark.parametrize("kind", JOBS)
def test_the_folder_is_locked_while_the_report_is_written(tmp_path, monkeypatch, capsys, kind):
    def intrude(*arguments, **keywords):
        monkeypatch.setattr(report, "write_report", interrupt)
        assert run(tmp_path / "out", kind, 2) == 2

    monkeypatch.setattr(report, "write_report", intrude)
    assert run(tmp_path / "out", kind, 1) == 0
    assert "in use by another run" in capsys.readouterr().err


def test_a_table_that_is_open_costs_neither_the_old_report_nor_the_new_draws(folder, monkeypatch, capsys):
    before = contents(folder)
    hold_open(monkeypatch, "forecast.csv")
    assert run(folder, "fit", 2) == 2
    message = capsys.readouterr().err
    assert "forecast.csv" in message and "close it" in message and "unreported_fit_1.nc" in message
    assert tvp.load(folder / "unreported_fit_1.nc").seed == 2
    (folder / "unreported_fit_1.nc").unlink()
    assert contents(folder) == before


@pytest.mark.parametrize("error", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(7))
def test_files_are_written_all_or_nothing_and_are_never_mixed_on_the_way(tmp_path, monkeypatch, step, error):
    def replace(old, new, real=os.replace):
        seen.append({content for name, content in contents(tmp_path).items() if not name.startswith(".")})
        if len(seen) > step:
            raise error
        real(old, new)

    storage.write_all({tmp_path / name: b"old" for name in "abc"})
    before, seen = contents(tmp_path), []
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises((tvp.StorageError, KeyboardInterrupt)):
        storage.write_all({tmp_path / name: b"new" for name in "dabc"})
    assert contents(tmp_path) == before
    assert max(map(len, seen)) == 1
