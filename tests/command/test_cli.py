"""The `tvp` command."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from model_cases import CASES

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import files

SIGNALS = Path(__file__).parents[2] / "configs" / "signals.yaml"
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
    CASES["regression"].history.to_csv(folder / "rows.csv")  # it shares the contract's compilation
    config = REGRESSION.replace("{dataset: us_macro}", "rows.csv") + "output: regression"
    (folder / "regression.yaml").write_text(config)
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
    assert set(contents(folder)) <= set(files.FILES), "a file that is not listed would be overwritten unasked"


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
    printed = capsys.readouterr().out
    assert printed.startswith("infl was forecast") and "- Normality: " in printed and "Scores, 1962Q4 to" in printed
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


@pytest.mark.slow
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


def test_help_and_version_import_no_heavy_library():
    probe = "import sys; from tvp_models.cli import _parser; _parser().print_help(); print(sorted(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
    assert "tvp init sales.xlsx" in printed
    assert not re.search(r"'(jax|numpy|pandas|matplotlib)'", printed)


@pytest.mark.parametrize("model", ["auto", "structural", "regression"])
def test_init_writes_a_config_that_check_accepts(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = tvp.datasets.us_macro()[["unemp", "realgdp"]].rename(columns={"realgdp": "Real GDP: $bn"})
    table.to_csv("my data.csv", sep=";", decimal=",")
    arguments = ["init", "--time", "quarter", "my data.csv", "--target", "real gdp: $BN", "--model", model]
    assert main(arguments) == main(["check", "my data.yaml"]) == 0
    assert "a fit on 202 rows, 1959Q2 to 2009Q3" in capsys.readouterr().out
    assert ("seasons: 4" in Path("my data.yaml").read_text("utf-8")) == (model == "structural")
    assert main(arguments) == 2
    assert not Path("output").exists()


def test_a_saved_fit_forecasts(runs, tmp_path):
    output = tmp_path / "next.csv"
    assert main(["forecast", str(runs["regression"]), "--horizon", "2", "--output", str(output)]) == 0
    assert output.read_bytes() == (runs["regression"] / "forecast.csv").read_bytes()


def test_a_saved_fits_forecast_has_a_report_at_its_own_level(runs, tmp_path, capsys):
    arguments = ["forecast", str(runs["signals"]), "--level", "0.8", "--report", str(tmp_path / "next.html")]
    assert main(arguments) == 0
    page = (tmp_path / "next.html").read_text("utf-8")
    assert "The forecast of infl is" in capsys.readouterr().out and page.count("<img") == 1
    assert "80% interval" in page and "95%" not in page
    assert main(arguments) == 2


def test_the_report_has_the_warnings_of_the_run(runs):
    page = (runs["regression"] / "report.html").read_text("utf-8")
    assert "The sampler has not converged" in page
    assert page.partition("<h2>Warnings</h2>")[2].partition("<h2>")[0].count("too few effective draws") == 1


@pytest.mark.slow
def test_a_backtest_runs_from_a_config(tmp_path, capsys):
    (tmp_path / "job.yaml").write_text(
        "data: {dataset: us_macro}\n"
        "models: {signals: {type: STSC, target: infl, signals: [unemp]}, walk: {type: RandomWalk, formula: infl ~ 1}}\n"
        "backtest: {start: 2007Q1, regressors: realised, benchmark: walk, combination: DSC}\n"
        "output: out"
    )
    assert main(["run", str(tmp_path / "job.yaml"), "--workers", "2"]) == 0
    assert "Against walk" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "summary.csv")["model"].tolist() == ["signals", "walk", "DSC"]
    assert (tmp_path / "out" / "lpds.png").exists()


def seen_in_a_browser(folder, scratch, width, script):
    """A script appended to a copy of the page says what the browser made of it."""
    page = scratch / "page.html"
    probe = f"<script>onload = () => {{ document.title = JSON.stringify((() => {{ {script} }})()) }}</script>"
    page.write_text((folder / "report.html").read_text("utf-8") + probe, "utf-8")
    offline = "--disable-quic --disable-background-networking --disable-component-update --disable-sync --no-first-run"
    flags = [*offline.split(), f"--user-data-dir={scratch}/profile", f"--window-size={width},900"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium does not start as root otherwise
    command = ["chromium", "--headless", "--disable-gpu", *flags, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(re.search("<title>(.*?)</title>", dom)[1])


needs_chromium = pytest.mark.skipif(not (shutil.which("chromium") or os.environ.get("CI")), reason="needs chromium")


@pytest.mark.slow
@needs_chromium
@pytest.mark.parametrize("width", [500, 1200])
def test_the_report_renders_in_a_browser(runs, tmp_path, width):
    script = """const rows = () => [...document.querySelectorAll("tbody tr")].filter(row => row.checkVisibility());
        const folded = rows().length;
        dispatchEvent(new Event("beforeprint"));
        return {folded, printed: rows().length, images: [...document.images].map(image => image.naturalWidth),
            overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
            requests: performance.getEntriesByType("resource").length}"""
    seen = seen_in_a_browser(runs["regression"], tmp_path, width, script)
    assert seen["images"] == [1040] * len(list(runs["regression"].glob("*.png")))
    assert seen["printed"] > 10
    assert seen["folded"] == seen["overflow"] == seen["requests"] == 0


@pytest.mark.slow
@needs_chromium
def test_a_batchs_table_sorts_and_filters_in_a_browser(tmp_path):
    infl = tvp.datasets.us_macro()["infl"]
    lasts = {"b 10": 9, "b 9": 20_000, "a": -3, "c": 100}
    table = pd.DataFrame({name: infl - infl.iloc[-1] + last for name, last in lasts.items()}).assign(empty=None)
    table.to_csv(tmp_path / "rows.csv")
    (tmp_path / "job.yaml").write_text("data: rows.csv\nmodel: {type: RollingAR, target: y}\nbatch:\noutput: out")
    assert main(["run", str(tmp_path / "job.yaml")]) == 3
    script = """const shown = path => [...document.querySelectorAll(path)].filter(one => one.checkVisibility());
        const names = () => [".series tbody th", ".cards b"].map(path => shown(path).map(one => one.textContent));
        const sorted = name => { shown("button").find(one => one.textContent == name).click(); return names() };
        const seen = [sorted("last"), sorted("last"), sorted("series")], box = document.querySelector("input");
        box.value = "Failed";
        box.dispatchEvent(new Event("input"));
        return [...seen, names()]"""
    orders = ["a,b 10,c,b 9,empty", "b 9,c,b 10,a,empty", "a,b 9,b 10,c,empty", "empty"]
    assert seen_in_a_browser(tmp_path / "out", tmp_path, 1200, script) == [[order.split(",")] * 2 for order in orders]


def test_init_takes_numbered_series_for_a_batch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sales = tvp.datasets.air_passengers()
    pd.concat([sales.assign(store=store)[["store", "passengers"]] for store in (1, 2)]).to_csv("stores.csv")
    assert main(["init", "stores.csv"]) == main(["check", "stores.yaml"]) == 0
    assert "a batch on 288 rows" in capsys.readouterr().out
