"""A loop of fits neither compiles each anew nor grows without end."""

import jax
import numpy as np
import pandas as pd
import pytest

import tvp_models as tvp
from tvp_models.runtime import double_precision, eviction

WALK = pd.DataFrame({"y": np.random.default_rng(0).normal(size=64).cumsum()})


def held():
    return len(jax.devices("cpu")[0].client.live_executables())


@pytest.mark.slow
def test_series_of_similar_length_share_their_programs_and_keep_their_rows(quick_fit, monkeypatch):
    monkeypatch.setattr(eviction.PROGRAMS, "drop", lambda: None)
    model, counts = tvp.Structural("y ~ 1", [tvp.LocalLevel()]), set()
    for rows in 33, 40, 48:
        fit = quick_fit(model, WALK[:rows])
        assert fit.posterior.sizes["time"] == len(fit.fitted()) == rows
        assert fit.forecast(2).summary().index.tolist() == [rows, rows + 1]
        counts.add(held())
    assert len(counts) == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_linux", [True, False])
def test_programs_are_dropped_once_they_are_many(monkeypatch, tmp_path, is_linux):
    monkeypatch.setattr(eviction, "_MOST_MAPPINGS", 15 if is_linux else 200)
    if not is_linux:
        monkeypatch.setattr(eviction, "_MAPPINGS", tmp_path / "absent")
    monkeypatch.setattr(eviction.PROGRAMS, "_lasting", None)
    eviction.PROGRAMS.drop()
    before, square = held(), jax.jit(lambda x: x * x)
    for size in range(1, 30):
        with double_precision():
            assert np.asarray(square(np.full(size, 3.0))).sum() == 9 * size
        assert held() - before < 15
