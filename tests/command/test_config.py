"""Reading a YAML file into a job."""

from pathlib import Path

import jsonschema
import pytest
import yaml

import tvp_models as tvp
from tvp_models.command.config import read_job
from tvp_models.command.safe_yaml import as_yaml, read_yaml
from tvp_models.command.schema import json_schema

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))
DATA = "data: {dataset: us_macro}\n"
REGRESSION = DATA + "model: {type: TVPRegression, formula: infl ~ lag(infl)}\n"
SIGNALS = DATA + "model: {type: STSC, target: infl}\n"


def job_from(text, folder):
    folder.mkdir(exist_ok=True)
    (folder / "job.yaml").write_text(text)
    return read_job(folder / "job.yaml")


@pytest.mark.parametrize(
    "path", [pytest.param(path, id=path.name, marks=[pytest.mark.slow] * ("contest" in path.name)) for path in CONFIGS]
)
def test_shipped_configs_are_valid_from_any_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = read_job(path)
    for model in job.models.values():
        assert tvp.model_from_config(model.to_config()) == model
    jsonschema.validate(yaml.safe_load(path.read_text("utf-8")), json_schema())


def test_the_schema_takes_every_default_and_refuses_a_misspelling():
    model = tvp.Structural("y ~ x", [tvp.LocalLevel(), tvp.RegressionHoliday("Christmas")], family=tvp.StudentT())
    validator = jsonschema.Draft7Validator(json_schema())
    for config in model.to_config(), tvp.STSC("y").to_config(), tvp.TVPVAR(["a", "b"]).to_config():
        validator.validate({"data": "a.csv", "model": config})
    for wrong in {"formular": "y ~ 1"}, {"family": "Horseshoe"}, {"formula": 3}:
        assert not validator.is_valid({"data": "a.csv", "model": model.to_config() | wrong})


def test_yaml_mirrors_python(tmp_path):
    job = job_from(
        DATA
        + """
model:
  type: TVPRegression
  formula: infl ~ lag(infl)
  prior: {type: NormalGamma, pole: 1e-1}
  volatility: StochasticVolatility
fit: {chains: 2, seed: 1}
forecast:
""",
        tmp_path,
    )
    prior, volatility = tvp.NormalGamma(pole=0.1), tvp.StochasticVolatility()
    assert job.model == tvp.TVPRegression("infl ~ lag(infl)", prior=prior, volatility=volatility)
    assert (job.fit, job.forecast, job.output) == ({"chains": 2, "seed": 1}, {}, None)


@pytest.mark.parametrize("name", ["NO", "on", "12:30"])
def test_a_name_that_looks_like_a_flag_or_a_time_stays_text(name, tmp_path):
    tvp.datasets.nile().rename(columns={"flow": name}).to_csv(tmp_path / "data.csv")
    assert job_from(f"data: data.csv\nmodel:\n  type: RollingAR\n  target: {name}", tmp_path).model.target == name


def test_the_config_in_a_report_reads_back(tmp_path):
    model = tvp.STSC("1e3", signals=["NO", "010", "true", "a: b", "北京", "2020-01-01"])
    (tmp_path / "model.yaml").write_text(as_yaml(model.to_config()), "utf-8")
    assert tvp.model_from_config(read_yaml(tmp_path / "model.yaml")) == model


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    data, folder = tvp.datasets.us_macro(), tmp_path / "project"
    data.iloc[:-2].to_csv(tmp_path / "past.csv")
    data.iloc[-2:].to_csv(tmp_path / "future.csv")
    monkeypatch.chdir(tmp_path.parent)
    job = job_from(
        """
data: {path: ../past.csv, time: quarter}
model: {type: TVPRegression, formula: infl ~ unemp}
forecast: {data: ../future.csv}
output: results
""",
        folder,
    )
    assert job.data.index.equals(data.index[:-2]) and job.forecast["data"].index.equals(data.index[-2:])
    assert job.output == folder / "results"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (REGRESSION + "forcast: {horizon: 1}", "forecast"),
        (REGRESSION + "forecast: {horizn: 1}", "horizon"),
        (REGRESSION + "fit: {chain: 1}", "chains"),
        (REGRESSION.replace("dataset", "datset"), "dataset"),
        (REGRESSION.replace("us_macro", "usmacro"), "us_macro"),
        (REGRESSION.replace("TVPRegression", "TVPregresion"), "TVPRegression"),
        (REGRESSION.replace("formula", "formular"), "formula"),
        (REGRESSION.replace("formula", "prior: Horsehoe, formula"), "Horseshoe"),
        (REGRESSION.replace("formula", "prior: {type: NormalGamma, pol: 1}, formula"), "pole"),
        (REGRESSION.replace("lag(infl)", "unemployed"), "unemp"),
        (SIGNALS.replace("target", "lamda_grid: [1], target"), "lambda_grid"),
        (SIGNALS.replace("infl", "inf"), "infl"),
    ],
)
def test_a_misspelling_suggests_what_was_meant(text, meant, tmp_path):
    with pytest.raises(tvp.TVPError, match=f"Did you mean '{meant}'"):
        job_from(text, tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be a mapping"),
        (DATA, "needs the key 'model'"),
        ("model: [", "not valid YAML"),
        (DATA + "model: !!python/name:builtins.print", "not valid YAML"),
        (REGRESSION + DATA, "'data' appears a second time in line 3"),
        (REGRESSION + "fit: {<<: {chains: 2}, seed: 1, seed: 2}", "'seed' appears a second time in line 3"),
        (REGRESSION + "fit: {progress: no}", "progress must be true or false, not 'no'"),
        (REGRESSION + "fit: {progress: !!bool maybe}", "not valid YAML"),
        (REGRESSION.replace("dataset: us_macro", "path: nowhere.csv"), "Cannot read .*nowhere.csv"),
        (REGRESSION.replace("us_macro", "us_macro, path: a.csv"), "either 'path'"),
        (REGRESSION + "fit: {draws: -1}", "draws must be a whole number"),
        (REGRESSION + "output: 3", "output must be a path"),
        (REGRESSION.replace("lag(infl)", "unemp") + "forecast:", "needs 'unemp' for 2009Q4"),
        (SIGNALS + "fit: {chains: 2}", "STSC samples nothing"),
        (SIGNALS + "forecast:", "needs 'realgdp'.* for 2009Q4"),
        (SIGNALS.replace("STSC", "TVC") + "forecast:", "no single one"),
    ],
)
def test_mistakes_are_found_on_reading(text, message, tmp_path):
    with pytest.raises(tvp.TVPError, match=message):
        job_from(text, tmp_path)
