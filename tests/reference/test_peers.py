"""Posteriors on the shipped data against long runs of the R packages. Each JSON file credits its `source`.

`slack` is extra room, in posterior sds, where the package mixes badly or its model differs a little.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from monte_carlo import standard_error

import tvp_models as tvp

QUICK = ("regression_ridge",)
CASES = sorted(Path(__file__).parent.glob("*.json"))


def assert_agrees(path, sampler):
    case = json.loads(path.read_text())
    data = getattr(tvp.datasets, case.get("dataset", "us_macro"))()
    end = len(data) - case.get("holdout", 0)
    fit = tvp.model_from_config(case["model"]).fit(data.iloc[:end], sampler=sampler, seed=1, progress=False)
    for peer in case["posterior"]:
        draws, at = fit.posterior[peer["variable"]], peer.get("at", {})
        draws = draws.sel({name: label for name, label in at.items() if name != "time"})
        draws = (draws.isel(time=at["time"]) if "time" in at else draws).to_numpy()
        room = 4 * np.hypot(peer["mcse"], standard_error(draws)) + case["slack"] * peer["sd"]
        assert draws.mean() == pytest.approx(peer["mean"], abs=room), peer
    for peer in case.get("forecast", []):
        quantiles = fit.forecast(peer["step"]).draws[..., -1].quantile(peer["probs"])
        np.testing.assert_allclose(quantiles, peer["quantiles"], rtol=0, atol=0.08 * np.ptp(peer["quantiles"]))
    if lpds := case.get("lpds"):
        assert fit.lpds(data.iloc[end:]).item() == pytest.approx(lpds["value"], abs=0.06 + 4 * lpds["mcse"])


@pytest.mark.parametrize(
    "path", [pytest.param(path, id=path.stem, marks=[] if path.stem in QUICK else pytest.mark.slow) for path in CASES]
)
def test_gibbs_agrees_with_the_peer(path):
    assert_agrees(path, "gibbs")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["regression_ridge", "structural_nile"])
def test_nuts_agrees_with_the_peer(name):
    assert_agrees(Path(__file__).with_name(f"{name}.json"), "nuts")
