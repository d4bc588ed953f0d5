"""What the report says, for every kind of result."""

import copy
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import tvp_models as tvp
from tvp_models.command import files, report
from tvp_models.command.page import layout, meanings
from tvp_models.command.page.readings import READINGS
from tvp_models.models.regression import findings as regression
from tvp_models.results import wording
from tvp_models.results.checking.checks import OUTLIERS, Check, Outcome
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.result import Result
from tvp_models.workflows.batch.findings import MOST_CHECKED

STORED = Path(__file__).parents[1] / "stored" / "format_2"
NAMES = [*sorted(path.name for path in STORED.glob("*.nc")), "backtest", "batch"]
MACRO = tvp.datasets.us_macro()
ODD = '<script>"$x$" & 北京'
QUICK = {"chains": 2, "draws": 400, "seed": 1, "progress": False}


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    """Without the figures, which take most of the time. It notes the levels that the result's were asked for."""

    def figures(result, levels):
        page_of.levels = levels
        return {kind: (plot.caption, lambda: None) for kind, plot in result.plotters().items()}

    def page_of(result, forecast=None, title="title"):
        report.write_report(result, forecast, tmp_path, title)
        return (tmp_path / "report.html").read_text("utf-8")

    monkeypatch.setattr(Result, "report_figures", figures)
    monkeypatch.setattr(report, "_png", lambda figure: b"")
    return page_of


def opening(page):
    return html.unescape(" ".join(re.findall("<p><strong>(.*?)</p>", re.split("<figure|<h2", page)[0])))


def assert_all_is_explained(page):
    tables = re.findall("<thead>(.*?)</thead>.*?<tbody>(.*?)</tbody>(.*?)</details>", page, re.DOTALL)
    assert tables
    for head, body, below in tables:
        labels = body.partition("</tr>")[0].count("<th")
        explained = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", below))
        assert all(explained.get(column) for column in re.findall('"col">(.*?)</th>', head)[labels:])
        if ">parameter<" in head:
            variables = re.findall(r'"row">([^<\[]*)[^<]*</th><td', body)
            assert variables and all(explained[name] != meanings.CUSTOM for name in variables)


def with_data(fit, data):
    return type(fit)(fit.model, data, *fit._contents()[1:])


def outliers(fit):
    return [check for check in fit.report_findings(None, 0.95).checks if check.topic == OUTLIERS and check.brief]


@pytest.mark.parametrize("name", NAMES)
def test_every_result_opens_in_words_and_explains_its_tables(name, page_of):
    page = page_of(tvp.load(STORED / name))
    words = opening(page)
    assert all(title in words for title in ("What was fitted", "What was found", "How far to trust it"))
    assert re.search(r"(from|to) (19|20)\d\d", words) and re.search("quarterly|monthly|daily", words)
    assert not re.search(r"\w=|\bnan\b|None|np\.|\d\.\d{5}|\de[+-]", words)
    assert page.rindex("<figure") < page.index("Tables and settings") < page.rindex("<details>")
    assert "<details open" not in page
    assert_all_is_explained(page)


def test_every_kind_of_figure_has_a_reading():
    assert {name.removesuffix(".png") for name in files.FILES if name.endswith(".png")} <= set(READINGS)


def test_the_forecast_of_a_log_is_told_in_the_datas_units(page_of):
    fit = tvp.RandomWalk("log(realgdp) ~ 1").fit(MACRO, **QUICK)
    page = page_of(fit, forecast := fit.forecast(2))
    told = re.search(r"forecast of realgdp is (\S+) \(95% interval (\S+) to (\S+)\) for 2009Q4", opening(page))
    expected = np.exp(forecast.summary().loc["2009Q4", ["median", "lower", "upper"]])
    assert [float(text.replace(",", "")) for text in told.groups()] == expected.round(-1).tolist()
    assert html.unescape(re.search("<h3>(.*?)</h3>", page)[1]) == "Forecast, in the data's units"
    assert_all_is_explained(page)


@pytest.mark.parametrize("kind", ["backtest", "impact"])
def test_text_figures_and_tables_have_the_level_of_the_job(kind, page_of):
    if kind == "backtest":
        models = {"AR": tvp.RollingAR("infl"), "mean": tvp.RollingAR("infl", lags=0)}
        result = tvp.backtest(models, MACRO, start="2007Q1", level=0.8, progress=False)
        result = type(result)(result.scores, result.windows, result.header, "mean")
        page = page_of(result)
        assert f"best log score is that of {result.summary()['log_score'].idxmax()[0]}," in opening(page)
    else:
        raised = MACRO[:"1990Q4"].assign(realgdp=lambda rows: rows["realgdp"] * np.where(rows.index >= "1990Q1", 2, 1))
        result = tvp.causal_impact(tvp.RandomWalk("log(realgdp) ~ 1"), raised, start="1990Q1", level=0.8, **QUICK)
        page = page_of(result)
        assert "realgdp was higher than expected" in opening(page)
    assert page_of.levels == (0.8,)
    assert set(re.findall(r"(\d+%) (?:HPD )?interval", page)) == {"80%"}
    assert_all_is_explained(page)


@pytest.mark.parametrize(
    ("name", "row"), [("regression", 12), ("structural", 0), ("structural", 24), ("multivariate", 9), ("var", 12)]
)
def test_an_outlier_is_dated_once(name, row):
    fit = tvp.load(STORED / f"{name}.nc")
    data = fit.data.astype(float)
    data.iloc[row, 0] += 20 * data.iloc[:, 0].std()
    assert not outliers(fit)
    assert [check.brief for check in outliers(with_data(fit, data))] == [f"an outlier at {data.index[row]}"]


def test_an_outlier_shows_through_the_variances_that_absorbed_it():
    fit = tvp.load(STORED / "sv_in_mean.nc")
    data, spike = fit.data.copy(), xr.DataArray(np.arange(len(fit.data)) == 12, dims="time")
    data.iloc[12, 0] += 20 * data.iloc[:, 0].std()
    fit = with_data(fit, data)
    fit.posterior["log_variance"] = fit.posterior["log_variance"] + 6 * spike
    fit.posterior["drift_sd"] = fit.posterior["drift_sd"] + 20 * spike
    assert [check.brief for check in outliers(fit)] == [f"an outlier at {data.index[12]}"]


@pytest.mark.parametrize("rate", [0.05, 25, 10_000])
@pytest.mark.parametrize("row", [None, 0, 60])
def test_an_outlier_among_counts_shows_through_the_level_that_absorbed_it(rate, row):
    rng = np.random.default_rng(0)
    y, level = rng.poisson(rate, 100), np.log(rate) + rng.normal(0, 0.3 / (1 + rate) ** 0.5, (1, 500, 1, 100))
    if row is not None:
        y[row] += 20 * (1 + rate) ** 0.5
        level[..., row] = np.log(y[row])
    posterior = xr.Dataset({"beta": (("chain", "draw", "term", "time"), level)})
    model = tvp.TVPRegression("y ~ 1", family=tvp.Poisson())
    found, *others = regression.checks(tvp.RegressionFit(model, pd.DataFrame({"y": y}), posterior, xr.Dataset(), {}))
    assert found.brief == ("" if row is None else f"an outlier at row {row}")
    assert {check.outcome for check in others} == {Outcome.SKIPPED}


@pytest.mark.parametrize("name", ["regression", "sv_in_mean", "structural", "var"])
def test_the_settings_that_are_advised_exist_in_that_model(name, monkeypatch):
    fit, advised = tvp.load(STORED / f"{name}.nc"), []
    monkeypatch.setattr(
        "tvp_models.results.checking.checks.checks_given", lambda own, *_: advised.extend(own.advice) or []
    )
    fit.report_findings(None, 0.95)
    settings = re.findall("[Ss]et `([^`]*)` in the model", " ".join(advised))
    assert settings
    for setting in settings:
        assert type(tvp.model_from_config(fit.model.to_config() | yaml.safe_load(setting))) is type(fit.model)


@pytest.fixture(scope="module")
def batch():
    table = MACRO[["infl", "unemp"]].rename(columns={"unemp": ODD}).assign(short=MACRO["infl"][:5])
    with pytest.warns(tvp.TVPWarning, match="1 of 3 series failed"):
        return tvp.fit_many(tvp.RollingAR("y"), table, progress=False)


def test_a_batch_shows_failures_first_and_keeps_names_as_text(batch, page_of):
    page = page_of(batch, forecast := batch.forecast(4), title=ODD)
    assert page.count("<script") == 1 and ODD not in page
    names = [html.unescape(name) for name in re.findall('<b title="(.*?)"', page)]
    assert names[0] == "short" and ODD in names and "Lower window" in page
    assert page.count("<polygon") == 2
    assert f'data-value="{forecast.loc["infl", "upper"].iloc[-1]:.9g}"' in page
    assert_all_is_explained(page)


def test_a_long_table_is_cut_and_advice_has_its_config_as_code():
    check = Check("Topic", Outcome.FAILED, "Text.", "Try `a: <b>` or <i>{{ 1 }}.", "brief", series=0)
    findings = Findings([], [], [], [], [check], [])
    section = Section("Long", pd.DataFrame({"mean": np.arange(1001.0)}), ("<u>",))
    page = layout.page("title", findings, [layout.Picture("forecast", "Forecast", b"")], [section], {}, 0.9)
    assert "Topic in 0." in page and "Try <code>a: &lt;b&gt;</code> or &lt;i&gt;{{ 1 }}." in page
    assert page.count("<td") == 500 and "the first 500 of 1,001 rows" in page and "<p>&lt;u&gt;</p>" in page


@pytest.mark.slow
def test_a_thousand_series_stay_small_and_the_one_with_an_outlier_is_checked(batch, page_of, monkeypatch):
    rng, loaded = np.random.default_rng(0), []
    table = pd.DataFrame(rng.normal(size=(len(MACRO), 1000)).cumsum(0), MACRO.index)
    table.iloc[150, 617] += 20
    fits = {key: batch["infl"].model.fit(table[[key]].set_axis(["y"], axis=1), progress=False) for key in (0, 617)}
    many = copy.copy(batch)
    many.failures, many._records = {}, dict.fromkeys(table, batch._records["infl"])
    many._inputs = {key: table[key].to_frame("y") for key in table}
    monkeypatch.setattr(tvp.Batch, "__getitem__", lambda _, key: loaded.append(key) or fits.get(key, fits[0]))
    page = page_of(many, pd.concat(dict.fromkeys(table, fits[0].forecast(12).summary()), names=["series"]))
    assert page.count("<svg") == 1000 and len(page) < 2_500_000
    assert len(loaded) == MOST_CHECKED
    assert f"an outlier at {MACRO.index[150]} in 617" in opening(page)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((2.8281, -4.732, 8.889), "2.8 (-4.7 to 8.9)"),
        ((1234567.8, 1200011, 1271000), "1,235,000 (1,200,000 to 1,271,000)"),
        ((10000.52, 10000.31, 10000.74), "10,000.52 (10,000.31 to 10,000.74)"),
        ((-0.0001, -0.5, 0.5), "0.00 (-0.50 to 0.50)"),
        ((3, 0, 7), "3 (0 to 7)"),
        ((1.5, -np.inf, np.inf), "1.5 (-inf to inf)"),
    ],
)
def test_an_estimate_is_rounded_by_its_uncertainty(numbers, text):
    assert wording.estimate(*numbers) == text
