"""How many tasks workers get, what they may take, and when they end."""

import contextlib
import inspect
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.command import actions
from tvp_models.workflows.tasks import Place, work_on

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")

WALKS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 8)).cumsum(0), columns=list("abcdefgh"))
JOB = "data: {dataset: us_macro}\nmodel: {type: RandomWalk, formula: y ~ 1}\nbatch: {series: [infl]}\nfit: {draws: 8}"
PREALLOCATE, SHARE = "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION"


def run(executor, data=WALKS):
    return tvp.fit_many(tvp.RandomWalk("y ~ 1"), data, executor=executor, draws=8, seed=1, progress=False)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.sizes = []

    def submit(self, function, *arguments):
        self.sizes += [len(arguments[0])] if inspect.unwrap(function) is work_on else []
        return super().submit(function, *arguments)


@pytest.fixture
def card_on_workers(monkeypatch):
    monkeypatch.setattr(Place, "is_vectorized", lambda _: threading.current_thread() is not threading.main_thread())


def test_workers_that_have_an_accelerator_get_groups(card_on_workers):
    with Counting() as pool:
        assert len(run(pool)) == 8
    assert pool.sizes == [8]


def test_an_empty_cluster_gets_a_backlog_and_then_groups_for_its_accelerator(card_on_workers):
    with Counting() as pool:
        pool.submit(until, lambda: len(pool.sizes) == 8)  # no worker comes before it sees the work
        client = SimpleNamespace(get_executor=lambda pure: pool, nthreads=dict)
        gate = threading.Event()
        submit = pool.submit

        def gated(function, *arguments):
            """The first series takes until the others have been grouped."""
            if inspect.unwrap(function) is work_on and not pool.sizes:
                submit(gate.wait, 120)
            elif inspect.unwrap(function) is work_on and len(arguments[0]) > 1:
                gate.set()
            return submit(function, *arguments)

        pool.submit = gated
        assert len(run(client)) == 8
    assert pool.sizes == [1] * 8 + [8]


def test_a_pool_with_more_workers_than_this_machine_has_cores_is_filled(monkeypatch):
    monkeypatch.setattr("tvp_models.workflows.execution.usable_cores", lambda: 1)
    monkeypatch.setattr("tvp_models.workflows.execution._SECONDS_BETWEEN_LOOKS", 0.01)
    together, devices = threading.Barrier(8, timeout=60), Place.devices
    monkeypatch.setattr(Place, "devices", lambda place: (together.wait(), devices(place))[1])
    with ThreadPoolExecutor(8) as pool:
        batch = tvp.fit_many(tvp.RandomWalk("y ~ 1"), WALKS, executor=pool, vectorize=False, draws=8, progress=False)
    assert len(batch) == 8


@pytest.mark.slow
def test_the_queue_follows_a_dask_cluster_that_starts_empty(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("tvp_models.workflows.execution._BACKLOG", 2)
    together, is_full = threading.Barrier(8, timeout=60), []
    monkeypatch.setattr(
        Place, "devices", lambda place, real=Place.devices: is_full.append(together.wait()) or real(place)
    )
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
    monkeypatch.setattr(Place, "devices", lambda _: [SimpleNamespace(platform="gpu")])
    count, environment = started()
    assert (count, environment[PREALLOCATE]) == (1, "false")
    assert float(started("--workers", "3")[1][SHARE]) == 0.25
    assert started("--device", "cpu")[1]["JAX_PLATFORMS"] == "cpu"
    monkeypatch.setenv(PREALLOCATE, "true")
    assert started()[1][PREALLOCATE] == "true"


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
