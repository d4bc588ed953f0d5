"""Draws and forecasts that would not fit in memory are refused before any sampling."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.inference.lanes import Lanes

WALK = {"type": "RandomWalk", "formula": "y ~ 1"}
LEVEL = {"type": "Structural", "formula": "y ~ 1", "components": ["LocalLevel"]}
VAR = {"type": "TVPVAR", "columns": ["y", "z"], "lags": 1}
FACTORS = {"type": "MultivariateStructural", "formula": "y ~ 1", "series": ["y", "z"], "components": ["SharedLevel"]}
MANY, FAR = {"fit": {"draws": 10**7}}, {"forecast": {"horizon": 50_000}}
JOBS = {
    "draws": ({"model": LEVEL} | MANY, "Set draws"),
    "draws with all their variables": ({"model": LEVEL, "fit": {"draws": 5000}}, "Set draws"),
    "exact draws": ({"model": WALK, "fit": {"target_ess": 10**8}}, "Set draws"),
    "a batch's draws": ({"model": LEVEL, "batch": {}} | MANY, "Set draws"),
    "a backtest's draws": ({"model": LEVEL, "backtest": {"start": 390}} | MANY, "Set draws"),
    "an impact's draws": ({"model": LEVEL, "causal_impact": {"start": 390}} | MANY, "Set draws"),
    "a horizon": ({"model": WALK} | FAR, "Set horizon"),
    "dates": ({"model": WALK, "forecast": {"dates": [900]}}, "Set horizon"),
    "a batch's horizon": ({"model": WALK, "batch": {}} | FAR, "Set horizon"),
    "a backtest's horizon": (
        {"model": WALK, "backtest": {"start": 9, "end": 399, "horizons": [390], "step": 400}, "fit": {"chains": 4}},
        "Set horizon",
    ),
    "an impact's horizon": ({"model": WALK, "causal_impact": {"start": 20}}, "Set horizon"),
    "a VAR's dates": ({"model": VAR, "fit": {"draws": 100}, "forecast": {"dates": [1200]}}, "Set horizon"),
    "all series": ({"model": FACTORS, "fit": {"draws": 100}, "forecast": {"horizon": 1500}}, "Set horizon"),
    "signals": ({"model": {"type": "STSC", "target": "y"}, "forecast": {"horizon": 10**6}}, "Set horizon"),
}


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=250e6))
    monkeypatch.delattr(Lanes, "map")
    monkeypatch.delattr(tvp.RandomWalk, "_sample")
    walks = np.random.default_rng(0).normal(size=(400, 2)).cumsum(0)
    pd.DataFrame(walks, columns=["y", "z"]).to_csv(tmp_path / "data.csv", index=False)

    def run(name, config):
        (tmp_path / "job.yaml").write_text(yaml.safe_dump({"data": "data.csv", "output": "out"} | config))
        return main([name, str(tmp_path / "job.yaml")])

    return run


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=[pytest.mark.slow] * (JOBS[job][0]["model"] in (VAR, FACTORS))) for job in JOBS]
)
def test_check_and_run_refuse(command, job, capsys):
    config, message = JOBS[job]
    for name in "check", "run":
        assert command(name, config) == 2
        assert message in capsys.readouterr().err


def test_a_batch_is_sized_with_its_own_two_chains(command):
    job = {"model": WALK, "forecast": {"horizon": 400}}
    assert (command("check", job), command("check", job | {"batch": {}})) == (2, 0)
