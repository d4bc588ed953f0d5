"""How many tasks workers get, what they may take, and when they end."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import psutil
import pytest

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import actions
from tvp_models.inference.settings import Settings
from tvp_models.workflows import execution
from tvp_models.workflows.tasks import Outcomes, Place, Task

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")

WALKS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 8)).cumsum(0), columns=list("abcdefgh"))
JOB = "data: {dataset: us_macro}\nmodel: {type: RandomWalk, formula: y ~ 1}\nbatch: {series: [infl]}\nfit: {draws: 8}"
PREALLOCATE, SHARE = "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_CLIENT_MEM_FRACTION"


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def groups(monkeypatch):
    """The size and the place of each group, on two cores, if a task takes so many seconds."""

    def groups(count, seconds=0.0, done=0, room=10**6, **keywords):
        def work_on(inputs, work, place):
            seen.append((len(inputs), place))
            return Outcomes([{} for _ in inputs]), seconds * len(inputs)

        seen, tasks = [], [Task(str(number), print, int) for number in range(count)]
        monkeypatch.setattr(execution, "work_on", work_on)
        run = execution.Execution(Settings(chains=2, progress=False), **keywords)
        outcomes = run.outcomes(tasks, {task.name for task in tasks[:done]}, room)
        assert sorted(int(task.name) for group, _ in outcomes for task in group) == list(range(done, count))
        return [size for size, _ in seen], [place for _, place in seen]

    monkeypatch.setattr(execution, "usable_cores", lambda: 2)
    return groups


@pytest.mark.parametrize(("count", "seconds", "largest"), [(500, 0.01, 32), (500, 0.4, 5), (50, 3, 1), (12, 0.01, 3)])
def test_on_cores_a_group_grows_while_it_is_quick_and_leaves_work_for_all(groups, count, seconds, largest):
    sizes, places = groups(count, seconds)
    assert (sizes[0], max(sizes)) == (1, largest)
    assert {(place.device, place.vector_width, place.threads) for place in places} == {(None, 0, 1)}


def test_one_series_gets_the_spare_cores(groups):
    assert groups(1)[1][0].threads == 2


@pytest.mark.parametrize(
    ("count", "keywords", "width", "largest"),
    [(100, {}, 256, 100), (100, {"done": 99}, 256, 1), (100, {"room": 20}, 256, 10), (5000, {}, 4096, 2048)],
)
def test_the_width_of_vectorised_groups_depends_on_the_whole_batch_alone(groups, count, keywords, width, largest):
    sizes, places = groups(count, vectorize=True, **keywords)
    assert ({place.vector_width for place in places}, max(sizes)) == ({width}, largest)


def test_a_card_is_taken_only_on_request(groups):
    with ThreadPoolExecutor(1) as pool:
        unasked, asked = (groups(1, executor=pool, device=device)[1][0] for device in (None, "gpu"))
        with jax.default_device("gpu"):
            enclosed = groups(1, executor=pool)[1][0]
    assert (unasked.device, unasked.vector_width) == (None, 0)
    assert asked == enclosed == Place("gpu", vector_width=2)


def test_a_pool_with_more_workers_than_this_machine_has_cores_is_filled(monkeypatch):
    monkeypatch.setattr("tvp_models.workflows.execution.usable_cores", lambda: 1)
    monkeypatch.setattr("tvp_models.workflows.execution._SECONDS_BETWEEN_LOOKS", 0.01)
    together, lanes = threading.Barrier(8, timeout=60), Place.lanes
    monkeypatch.setattr(Place, "lanes", lambda place: (together.wait(), lanes(place))[1])
    with ThreadPoolExecutor(8) as pool:
        batch = tvp.fit_many(tvp.RandomWalk("y ~ 1"), WALKS, executor=pool, vectorize=False, draws=8, progress=False)
    assert len(batch) == 8


@pytest.mark.slow
def test_the_queue_follows_a_dask_cluster_that_starts_empty(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("tvp_models.workflows.execution._BACKLOG", 2)
    together, is_full = threading.Barrier(8, timeout=60), []
    monkeypatch.setattr(Place, "lanes", lambda place, real=Place.lanes: is_full.append(together.wait()) or real(place))
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=8, **options) as cluster, Client(cluster) as client:
        threading.Thread(target=lambda: (until(lambda: cluster.scheduler.tasks), cluster.scale(1))).start()
        model = tvp.RandomWalk("y ~ 1")
        assert len(tvp.fit_many(model, WALKS, executor=client, vectorize=False, draws=8, progress=False)) == 8
    assert len(is_full) == 8


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The size and the environment of the pool that `tvp run` starts."""

    def start(*flags):
        def pool(count, *arguments):
            seen.extend([count, dict(os.environ)])
            raise KeyboardInterrupt

        seen, before = [], dict(os.environ)
        monkeypatch.setattr(actions, "ProcessPoolExecutor", pool)
        main(["run", str(tmp_path / "job.yaml"), "--output", str(tmp_path / "out"), "--executor", "processes", *flags])
        assert os.environ == before
        return seen

    (tmp_path / "job.yaml").write_text(JOB)
    monkeypatch.setattr(actions, "usable_cores", lambda: 96)
    monkeypatch.setattr(actions, "usable_memory", lambda: 512e9)
    for name in PREALLOCATE, SHARE, "JAX_PLATFORMS":
        monkeypatch.delenv(name, raising=False)
    return start


def test_a_pool_on_windows_has_at_most_61_workers(started, monkeypatch, capsys):
    assert started("--device", "cpu")[0] == 96
    monkeypatch.setattr("tvp_models.workflows.workers.sys", SimpleNamespace(platform="win32"))
    assert started("--device", "cpu")[0] == started("--workers", "70")[0] == 61
    assert capsys.readouterr().err.count("Windows allows") == 1


def test_no_more_workers_start_than_the_memory_holds(started, monkeypatch):
    monkeypatch.setattr(actions, "usable_memory", lambda: 8e9)
    assert started("--device", "cpu")[0] == 5
    assert started("--device", "cpu", "--workers", "12")[0] == 12


@pytest.mark.slow
def test_dask_does_not_stop_a_worker_at_a_share_of_the_memory():
    with actions._executor("dask", 1, "cpu") as client:
        assert not any(worker["memory_limit"] for worker in client.scheduler_info()["workers"].values())


def test_workers_share_a_card_or_leave_it_alone(started, monkeypatch):
    count, environment = started("--device", "gpu")
    assert (count, environment[PREALLOCATE]) == (4, "false")
    assert float(started("--device", "gpu", "--workers", "3")[1][SHARE]) == 0.25
    assert started()[1]["JAX_PLATFORMS"] == started("--device", "cpu")[1]["JAX_PLATFORMS"] == "cpu"
    monkeypatch.setenv(PREALLOCATE, "true")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.1")
    environment = started("--device", "gpu")[1]
    assert environment[PREALLOCATE] == "true" and SHARE not in environment


STALLING = """
import multiprocessing, pathlib, sys, time
from concurrent.futures import ProcessPoolExecutor
import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.workflows.output_folder import OutputFolder
OutputFolder._enter = lambda *arguments: (pathlib.Path("stalled").touch(), time.sleep(300))
if sys.argv[1] == "own":
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    tvp.fit_many(tvp.RandomWalk("y ~ 1"), tvp.datasets.us_macro(), series=["infl"], executor=pool, output="out")
main(["run", "job.yaml", "--output", "out", "--executor", sys.argv[1], "--workers", "1"])
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask", "own"])
def test_a_killed_run_leaves_no_worker_and_no_lock(tmp_path, kind):
    def is_alive(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE

    (tmp_path / "job.yaml").write_text(JOB)
    again, workers = ["run", str(tmp_path / "job.yaml"), "--output", str(tmp_path / "out")], []
    process = subprocess.Popen([sys.executable, "-c", STALLING, kind], cwd=tmp_path)
    try:
        until(lambda: (tmp_path / "stalled").exists() or process.poll() is not None)
        workers = psutil.Process(process.pid).children(recursive=True)
        assert workers and main(again) == 2
        process.kill()
        process.wait()
        until(lambda: not any(map(is_alive, workers)))
        assert main(again) == 0
    finally:
        for left in process, *filter(is_alive, workers):
            left.kill()
