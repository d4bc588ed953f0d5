"""The `tvp run` command."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.results import report

SIGNALS = Path(__file__).parent.parent / "configs" / "signals.yaml"
REGRESSION = """
data: {dataset: us_macro}
model: {type: TVPRegression, formula: infl ~ lag(infl)}
fit: {chains: 2, draws: 100, warmup: 100, thin: 1, seed: 1}
forecast: {horizon: 2}
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The output folders of a sampled model's run and of a signal model's."""
    folder = tmp_path_factory.mktemp("runs")
    (folder / "regression.yaml").write_text(REGRESSION + "output: regression")
    assert main(["run", str(folder / "regression.yaml")]) == 0
    assert main(["run", str(SIGNALS), "--output", str(folder / "signals")]) == 0
    return {name: folder / name for name in ("regression", "signals")}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["regression", "signals"])
def test_the_tables_are_those_of_the_saved_fit(runs, name):
    fit, folder = tvp.load(runs[name] / "fit.nc"), runs[name]
    forecast = pd.read_csv(folder / "forecast.csv", index_col=0)
    assert forecast["median"].tolist() == pytest.approx(fit.forecast(len(forecast)).summary()["median"].tolist())
    assert pd.read_csv(folder / "summary.csv").iloc[:, 1].tolist() == pytest.approx(fit.summary().iloc[:, 0].tolist())
    assert {path.stem for path in folder.glob("*.png")} == {"forecast", *fit.plot_kinds}
    assert set(contents(folder)) <= set(report.FILES), "a file that is not listed would be overwritten unasked"


@pytest.mark.parametrize("name", ["regression", "signals"])
def test_the_report_is_self_contained(runs, name):
    page = (runs[name] / "report.html").read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == len(list(runs[name].glob("*.png")))
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    assert "<script" not in page and "url(" not in page
    assert "<table" in page and "The model, with every default" in page


def test_earlier_results_are_replaced_only_when_asked(runs, tmp_path, capsys):
    folder = shutil.copytree(runs["regression"], tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    assert main(["run", str(SIGNALS), "--output", str(folder)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents(folder) == before
    assert main(["run", str(SIGNALS), "--output", str(folder), "--overwrite"]) == 0
    assert "Scores, 1965Q2 to 2009Q3" in capsys.readouterr().out
    assert set(contents(folder)) == {"notes.txt", *contents(runs["signals"])}


def test_output_goes_by_default_under_the_name_of_the_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("each.yaml").write_text("data: {dataset: us_macro}\nmodel: {type: TVC, target: infl, signals: [unemp]}")
    assert main(["run", "each.yaml"]) == 0
    assert len(pd.read_csv("output/each/summary.csv")) == 9


def test_a_folder_that_cannot_be_written_is_refused_before_the_fit(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr(tvp.STSC, "fit", lambda *arguments, **keywords: pytest.fail("the fit began"))
    assert main(["run", str(SIGNALS), "--output", str(tmp_path / "file" / "out")]) == 2
    assert capsys.readouterr().err.startswith("error: Cannot write")


def test_ctrl_c_exits_with_130(tmp_path, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(tvp.STSC, "fit", interrupt)
    assert main(["run", str(SIGNALS), "--output", str(tmp_path)]) == 130


@pytest.mark.parametrize(
    "text",
    [
        REGRESSION.replace("lag(infl)", "unemp"),
        "data: {dataset: us_macro}\nmodel: {type: STSC, target: infl}\nforecast:",
    ],
    ids=["regression", "signals"],
)
def test_bad_input_exits_with_2_before_any_compilation(text, tmp_path):
    """Future regressors are the last thing to be checked."""
    (tmp_path / "job.yaml").write_text(text)
    command, logging = [sys.executable, "-m", "tvp_models", "run", "job.yaml"], {"JAX_LOG_COMPILES": "1"}
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | logging, capture_output=True, text=True)
    assert result.returncode == 2
    assert re.fullmatch(r"error: The forecast needs .* for 2009Q4.*\n", result.stderr)
    assert not (tmp_path / "output").exists()
