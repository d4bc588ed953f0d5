"""The folder of `tvp run` loses nothing, and says so while it mixes two runs."""

import os
import shutil

import matplotlib.pyplot as plt
import pytest

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import report

WALK = "data: {dataset: us_macro}\nmodel: {type: RandomWalk, formula: infl ~ 1}\n"
NOTICE = "REPORT_IS_OUT_OF_DATE.txt"
JOBS = {
    "fit": WALK + "forecast:",
    "batch": WALK + "batch: {series: [infl]}",
    "backtest": WALK + "backtest: {start: 2009Q2}",
}


def run(folder, kind, seed, flags=("--overwrite",)):
    (config := folder.parent / "job.yaml").write_text(f"{JOBS[kind]}\nfit: {{draws: 8, seed: {seed}}}")
    return main(["run", str(config), "--output", str(folder), *flags])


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
def test_a_run_that_stops_before_its_report_keeps_its_result_and_marks_the_old_report(folder, monkeypatch, kind):
    before = contents(folder)
    monkeypatch.setattr(report, "write_report", interrupt)
    assert run(folder, kind, 2) == 130
    assert set(contents(folder)) - {"manifest.json"} == {*before, NOTICE}
    assert contents(folder)["report.html"] == before["report.html"]
    assert tvp.load(folder / "fit.nc" if kind == "fit" else folder).seed == 2


def test_a_batch_marks_its_report_only_when_its_results_change(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    assert run(folder, "batch", 1) == 0
    before = contents(folder)
    monkeypatch.setattr(report, "write_report", interrupt)
    assert run(folder, "batch", 1) == 130
    assert contents(folder) == before
    assert run(folder, "batch", 2) == 130
    assert set(contents(folder)) == {*before, NOTICE}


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
    assert "forecast.csv" in message and "close it" in message
    assert tvp.load(folder / "fit.nc").seed == 2
    assert contents(folder)["report.html"] == before["report.html"] and NOTICE in contents(folder)


def test_a_fit_that_is_open_does_not_cost_the_new_draws(folder, monkeypatch, capsys):
    (folder / "fit.nc").chmod(0o600)
    hold_open(monkeypatch, "fit.nc")
    assert run(folder, "fit", 2) == 2
    assert "unreported_fit_1.nc" in capsys.readouterr().err
    assert [tvp.load(folder / name).seed for name in ("fit.nc", "unreported_fit_1.nc")] == [1, 2]
    assert (folder / "unreported_fit_1.nc").stat().st_mode == (folder / "fit.nc").stat().st_mode


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report, "_png", lambda figure: plt.close(figure) or b"")


@pytest.mark.parametrize(
    "kind", ["batch", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("fit", "backtest"))]
)
def test_only_what_a_run_wrote_is_removed_or_replaced(folder, no_pictures, kind):
    for name in "totals.csv", "summary.csv", "forecast.csv":
        (folder / name).write_text(f"my {name}")
    (folder / "report.html").chmod(0o600)
    mode = (folder / "report.html").stat().st_mode
    assert run(folder, kind, 2) == 0
    kept = {path.read_text() for path in folder.rglob("*.csv")}
    assert kept > {"my totals.csv", "my summary.csv", "my forecast.csv"}
    assert (folder / "totals.csv").exists() and (folder / "summary.csv").read_text() != "my summary.csv"
    assert (folder / "forecast.png").exists() == (folder / "fit.nc").exists() == (kind == "fit")
    assert (folder / "report.html").stat().st_mode == mode and NOTICE not in contents(folder)


@pytest.mark.parametrize("name", ["fit.nc", "forecast.csv", "report.html", "fitted.csv"])
def test_a_users_file_in_the_way_is_refused_even_with_overwrite(tmp_path, no_pictures, capsys, name):
    (folder := tmp_path / "out").mkdir()
    (folder / name).write_text("mine")
    assert run(folder, "fit", 1) == 2
    assert name in capsys.readouterr().err and (folder / name).read_text() == "mine"


@pytest.mark.slow
def test_a_run_goes_on_beside_a_report_that_has_no_ledger(folder, no_pictures):
    (folder / ".written.json").unlink()
    (folder / "totals.csv").write_text("mine")
    assert run(folder, "fit", 2, flags=()) == 2
    assert run(folder, "fit", 2) == 0
    assert [tvp.load(folder / name).seed for name in ("set_aside/fit_1.nc", "fit.nc")] == [1, 2]
    assert (folder / "totals.csv").read_text() == "mine"
