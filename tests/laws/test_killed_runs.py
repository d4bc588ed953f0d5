"""Whenever a repeated run is killed, each series still has a whole fit.

A killed process leaves its folder as it stood. So the folder is copied after every file operation of a run, and each
copy is opened, and some are resumed.
"""

import builtins
import contextlib
import io
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from workflows.folders import in_groups_of, record_of

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import report

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.TVPWarning")

WALK, NAMES = tvp.RandomWalk("y ~ 1"), list("abc")
QUICK = {"draws": 8, "progress": False}
OPERATIONS = [(os, name) for name in ("replace", "rename", "unlink", "remove", "fsync")]
OPERATIONS += [(io, "open"), (builtins, "open")]


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))]


@contextlib.contextmanager
def states_of(folder):
    """Each different content that the folder has in this block."""

    def note():
        if not is_noting:
            is_noting.append(True)
            state = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
            if state not in states[-1:]:
                states.append(state)
            is_noting.clear()

    def watched(operation):
        def operate(*arguments, **keywords):
            result = operation(*arguments, **keywords)
            if isinstance(arguments[0], int) or str(folder) in str(arguments[0]):
                note()
            return result

        return operate

    states, is_noting = [], []
    with pytest.MonkeyPatch.context() as patch:
        for module, name in OPERATIONS:
            patch.setattr(module, name, watched(getattr(module, name)))
        yield states
    note()


def restored(state, folder):
    for path, content in state.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder


class Unreliable(ThreadPoolExecutor):
    """It loses this share of the work."""

    def __init__(self, rng, share):
        super().__init__(1)
        self.rng, self.share = rng, share

    def submit(self, function, *arguments):
        if not (arguments and isinstance(arguments[0], list)) or self.rng.random() >= self.share:
            return super().submit(function, *arguments)
        lost = Future()
        lost.set_exception(RuntimeError("the worker died"))
        return lost


def walks(rng):
    return pd.DataFrame(rng.normal(size=(16, len(NAMES))).cumsum(0), columns=NAMES)


def values(fit):
    return tuple(fit.data["y"])


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_each_series_has_its_last_fit_or_the_new_one_and_says_which(tmp_path, monkeypatch, seed):
    in_groups_of(2 - seed % 2, monkeypatch)
    rng, folder = np.random.default_rng(seed), tmp_path / "out"
    first = walks(rng)
    tvp.fit_many(WALK, first, output=folder, seed=1, **QUICK)
    last = {name: tuple(first[name]) for name in NAMES}
    for night in range(2):
        data, series = walks(rng), rng.permutation(NAMES)[: rng.integers(2, 4)].tolist()
        call = {"series": series, "overwrite": True, **QUICK}
        with states_of(folder) as states, Unreliable(rng, 0.3) as pool, contextlib.suppress(tvp.DataError):
            tvp.fit_many(WALK, data, output=folder, executor=pool, **call)
        assert len(states) > 2 * len(series)
        for number, state in enumerate(states):
            batch = tvp.load(restored(state, tmp_path / f"{night}-{number}"))
            assert sorted(batch) == NAMES
            has_begun = state[Path("manifest.json")] != states[0][Path("manifest.json")]
            for name, fit in batch.items():
                is_new = values(fit) == tuple(data[name])
                assert is_new or values(fit) == last[name]
                if has_begun and name in series:
                    assert (name in batch.out_of_date) != is_new
        killed = tmp_path / f"{night}-{rng.integers(len(states))}"
        resumed = tvp.fit_many(WALK, data, output=killed, **call)
        assert [values(resumed[name]) for name in series] == [tuple(data[name]) for name in series]
        fits = set(killed.glob("pieces/*")) - set(killed.glob("pieces/*.json"))
        assert fits == {record_of(killed, name).with_suffix(".nc") for name in NAMES}
        last = {name: values(fit) for name, fit in tvp.load(folder).items()}


@pytest.mark.parametrize("seed", seeds(0, 2))
def test_each_window_of_a_backtest_keeps_one_score(tmp_path, seed):
    rng, folder = np.random.default_rng(seed), tmp_path / "out"
    call = {"output": folder, "overwrite": True, "seed": 1, **QUICK}
    tvp.backtest(WALK, walks(rng).assign(y=rng.normal(size=16)), start=4, **call)
    for night in range(2):
        start, end = int(rng.choice([4, 4, 5, 7])), int(rng.integers(8, 16))
        with states_of(folder) as states, Unreliable(rng, 0.3) as pool, contextlib.suppress(tvp.DataError):
            tvp.backtest(WALK, walks(rng).assign(y=rng.normal(size=16)), start=start, end=end, executor=pool, **call)
        for number, state in enumerate(states):
            result = tvp.load(restored(state, tmp_path / f"{night}-{number}"))
            assert result.scores["time"].tolist() == list(range(4, 16))


@pytest.mark.parametrize("job", ["", "batch: {series: [infl]}"], ids=["fit", "batch"])
@pytest.mark.slow
def test_tvp_run_keeps_a_fit_a_report_and_the_users_files(tmp_path, monkeypatch, job):
    def run(folder, seed):
        model = "model: {type: RandomWalk, formula: infl ~ 1}"
        config.write_text(f"data: {{dataset: us_macro}}\n{model}\nfit: {{draws: 8, seed: {seed}}}\nforecast:\n{job}")
        return main(["run", str(config), "--output", str(folder), "--overwrite"])

    monkeypatch.setattr(report, "_png", lambda figure: plt.close(figure) or os.urandom(8))
    folder, config = tmp_path / "out", tmp_path / "job.yaml"
    assert run(folder, 1) == 0
    (folder / "totals.csv").write_text("mine")
    before = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    with states_of(folder) as states:
        assert run(folder, 2) == 0
    for number, state in enumerate(states):
        killed = restored(state, tmp_path / str(number))
        fit = tvp.load(killed)["infl"] if job else tvp.load(killed / "fit.nc")
        assert len(fit.data) > 200
        for name in before.keys() - {".written.json", "manifest.json"}:
            assert (killed / name).read_bytes() in (before[name], (folder / name).read_bytes())
        is_new = tvp.load(killed if job else killed / "fit.nc").seed == 2
        if is_new and (killed / "report.html").read_bytes() == before["report.html"]:
            assert (killed / "REPORT_IS_OUT_OF_DATE.txt").exists()
    for number in range(0, len(states), 12):
        killed = tmp_path / str(number)
        assert run(killed, 3) == 0
        assert {path.name for path in killed.iterdir()} == {path.name for path in folder.iterdir()}
        assert (killed / "totals.csv").read_text() == "mine"
