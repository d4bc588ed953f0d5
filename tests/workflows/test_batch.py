import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from workflows.folders import tasks_in

import tvp_models as tvp
from tvp_models.cli import main
from tvp_models.inference import lanes

MODEL = tvp.Structural("y ~ 1", [tvp.LocalLevel()])
QUICK = {"draws": 100, "warmup": 50, "thin": 1, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::tvp_models.ConvergenceWarning")


def long_table(count):
    """Of unequal length and scale."""
    rng, months = np.random.default_rng(0), pd.period_range("2020-01", periods=32, freq="M", name="month")
    walks = [10.0 ** (number % 7) * rng.normal(size=32 - number % 9).cumsum() for number in range(count)]
    return pd.concat([pd.DataFrame({"y": y, "shop": f"s{at}"}, months[-len(y) :]) for at, y in enumerate(walks)])


LONG = long_table(4)


def run(data=LONG, model=MODEL, **keywords):
    return tvp.fit_many(model, data, **{"by": "shop"} | QUICK | keywords)


def assert_same(first, second):
    assert list(first) == list(second)
    for key in first:
        xr.testing.assert_identical(first[key].posterior, second[key].posterior)


@pytest.fixture(scope="module")
def batch():
    with pytest.warns(tvp.ConvergenceWarning, match="4 of 4 fits have not converged"):
        return run()


def test_series_of_unequal_length_share_a_compilation_and_keep_their_rows(batch):
    compiled = lanes._compiled("cpu")._cache_size()
    many = run(long_table(9))
    assert lanes._compiled("cpu")._cache_size() == compiled
    assert many.summary()["rows"].tolist() == list(range(32, 23, -1))
    assert_same(batch, {key: many[key] for key in batch})
    assert many.forecast(2).loc["s3"].equals(batch.forecast(2).loc["s3"])


def test_wide_and_long_tables_give_the_same(batch):
    assert_same(batch, run(LONG.pivot(columns="shop", values="y"), by=None))
    assert_same(batch, run(LONG.set_index("shop", append=True)))


def test_one_bad_series_is_recorded_and_the_exit_code_says_so(batch, tmp_path, capsys):
    pd.concat([LONG, LONG[:9].assign(y=1.0, shop="../flat")]).to_csv(tmp_path / "shops.csv")
    config = {"data": "shops.csv", "model": MODEL.to_config(), "fit": QUICK, "batch": {"by": "shop"}, "forecast": None}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(config))
    for _ in "first", "resumed":
        assert main(["run", str(tmp_path / "job.yaml"), "--output", str(tmp_path / "out")]) == 3
    stored = tvp.load(tmp_path / "out")
    assert "1 of 5 series failed" in capsys.readouterr().out
    assert "is constant" in stored.failures["../flat"]
    assert_same(batch, stored)
    assert len(pd.read_csv(tmp_path / "out" / "forecast.csv")) == 4
    tasks = [task for record in tmp_path.glob("out/pieces/*.json") for task in tasks_in(record)]
    assert len(tasks) == 5, "the first failure has made way for the second"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": tvp.Structural("y ~ 1", [tvp.LocalLevel(tvp.Fixed(1))])}, "other model settings"),
        ({"data": LONG.assign(y=LONG["y"].mask(LONG["shop"] == "s2", LONG["y"] + 1e-9))}, "'s2' now has other data"),
        ({"seed": 2}, "other fit settings or seed"),
    ],
)
def test_a_change_is_never_mixed_with_old_results(batch, tmp_path, change, message):
    run(output=tmp_path)
    with pytest.raises(tvp.StorageError, match=message):
        run(output=tmp_path, **change)
    assert_same(batch, tvp.load(tmp_path))
    if "model" not in change:
        assert_same(run(output=tmp_path, overwrite=True, **change), run(**change))


def test_fewer_path_draws_leave_forecasts_and_diagnostics_as_they_are(batch, tmp_path):
    whole, fit = batch["s1"], run(path_draws=10, output=tmp_path)["s1"]
    assert fit.posterior["fitted"].sizes == {"chain": 2, "path_draw": 10, "time": 31}
    xr.testing.assert_identical(fit.forecast(3).draws, whole.forecast(3).draws)
    assert fit.forecast(3).log_density(1).equals(whole.forecast(3).log_density(1))
    assert fit.diagnostics().equals(whole.diagnostics())
    assert len(fit.fitted()) == len(fit.prediction_errors()) == 31
    assert fit.to_arviz()["posterior"].sizes["draw"] == 10


def test_a_batch_that_would_not_fit_in_memory_is_refused_with_the_estimate(batch, monkeypatch):
    size = sum(fit.posterior.nbytes for fit in batch.values())
    monkeypatch.setattr("tvp_models.workflows.batch.run.usable_memory", lambda: 1e9)
    with pytest.raises(tvp.ConfigError, match=rf"4 fits would take about {size * 2000 / 1e9:.1f} GB.*output="):
        run(draws=200_000, path_draws=200_000)


def script(body, *arguments, **environment):
    source = f"import sys; sys.path[:0] = {list(map(str, Path(__file__).parents[:2]))!r}\nfrom test_batch import *\n"
    command = [sys.executable, "-Wignore", "-c", source + textwrap.dedent(body), *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | environment)


def wait_for_pieces(folder, count):
    deadline = time.monotonic() + 200
    while len(list(folder.glob("pieces/*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def undisturbed():
    return run(long_table(30))


@pytest.mark.slow
def test_a_batch_that_is_killed_ends_with_the_same_results(undisturbed, tmp_path):
    process = script("run(long_table(30), output=sys.argv[1])", tmp_path)
    wait_for_pieces(tmp_path, 3)
    process.kill()
    process.wait()
    assert 3 <= len(tvp.load(tmp_path)) < 30
    assert_same(undisturbed, run(long_table(30), output=tmp_path))


@pytest.mark.slow
def test_a_batch_whose_dask_worker_is_killed_ends_with_the_same_results(undisturbed, tmp_path):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        victim, done_before = min(client.run(os.getpid).values()), []

        def kill():
            wait_for_pieces(tmp_path, 3)
            os.kill(victim, signal.SIGKILL)
            done_before.append(len(tvp.load(tmp_path)))

        killer = threading.Thread(target=kill)
        killer.start()
        result = run(long_table(30), executor=client, output=tmp_path)
        killer.join()
        walk = {"models": tvp.RandomWalk("y ~ 1"), "data": LONG[:32], "start": "2021-06", "seed": 1, "progress": False}
        assert tvp.backtest(**walk, executor=client).scores.equals(tvp.backtest(**walk).scores)
    assert done_before[0] < 30
    assert_same(undisturbed, result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_give_the_same_and_a_fork_of_jax_is_refused(batch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(batch, run(executor=pool))
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(tvp.ConfigError, match="spawn"),
    ):
        run(executor=pool)


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["warmup=50", "warmup=None, draws=600"], ids=["sweeps", "block Metropolis"])
def test_the_accelerators_path_on_four_host_devices(settings, tmp_path):
    """Vectorised chains give what threads give, the devices take turns, and a resumed run rounds alike."""
    body = f"""
        from tvp_models.workflows import execution, tasks
        execution._MOST_LANES, used, real = 4, set(), tasks.Place.lanes
        def watched(place):
            lanes = real(place)
            used.add((lanes.device.id, lanes.vector_width))
            return lanes
        threads = run(long_table(7), thin=None, {settings})
        tasks.Place.lanes = watched
        together = run(long_table(7), thin=None, {settings}, vectorize=True, output=sys.argv[1])
        assert used == {{(device, 4) for device in range(4)}}, used
        for key, fit in threads.items():
            xr.testing.assert_allclose(together[key].posterior, fit.posterior, rtol=1e-6)
            assert ("kernel" in together[key].settings) == ("None" in "{settings}")
        unbroken = dict(together)
        min(Path(sys.argv[1]).glob("pieces/*.json"), key=lambda record: len(tasks_in(record))).unlink()
        assert_same(unbroken, run(long_table(7), thin=None, {settings}, vectorize=True, output=sys.argv[1]))
    """
    assert script(body, tmp_path, XLA_FLAGS="--xla_force_host_platform_device_count=4").wait() == 0


def test_a_series_can_be_added_to_a_wide_batch(batch, tmp_path):
    wide = LONG.pivot(columns="shop", values="y")
    run(wide, by=None, series=["s0"], output=tmp_path)
    assert_same(batch, run(wide, by=None, output=tmp_path))


@pytest.mark.slow
def test_a_series_without_future_regressors_is_left_out_of_the_forecast():
    priced = LONG.assign(price=np.cos(np.arange(len(LONG))))
    is_past = priced.index < "2022-08"
    fits = run(priced[is_past], tvp.Structural("y ~ price", [tvp.LocalLevel()]))
    future = priced[~is_past & (priced["shop"] != "s2")].rename(columns={"shop": "Shop"})
    with pytest.warns(tvp.TVPWarning, match="1 series have no forecast: s2"):
        first, second = (fits.forecast(1, future, seed=seed) for seed in (1, 2))
    assert list(first.index.get_level_values("shop")) == ["s0", "s1", "s3"]
    assert not first.equals(second)
