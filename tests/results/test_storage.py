import errno
import os
import pickle
from datetime import timedelta, timezone

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from regression_cases import AHEAD, ROWS, ridge

import tvp_models as tvp
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings
from tvp_models.models.fitting import Fitting, Job
from tvp_models.results import group_file
from tvp_models.runtime import double_precision


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def assert_same(copy, fit, future):
    assert (copy.model, copy.settings) == (fit.model, fit.settings)
    xr.testing.assert_identical(copy.posterior, fit.posterior)
    pd.testing.assert_frame_equal(copy.fitted(), fit.fitted(), check_freq=False)
    pd.testing.assert_frame_equal(*(each.forecast(data=future).summary() for each in (copy, fit)), check_freq=False)


def hours(zone):
    return pd.date_range("2021-10-30", periods=ROWS + AHEAD, freq="h", tz=zone)


INDEXES = {
    "fiscal quarters": pd.period_range("2000Q1", periods=ROWS + AHEAD, freq="Q-MAR", name="fiscal quarter"),
    "two-month periods": pd.period_range("2000-01", periods=ROWS + AHEAD, freq="2M"),
    "month ends": pd.date_range("1960-01-31", periods=ROWS + AHEAD, freq="ME", unit="s"),
    "business days": pd.bdate_range("2020-01-01", periods=ROWS + AHEAD, name="date"),
    "zone": hours("Europe/Berlin"),
    "UTC": hours("UTC"),
    "offset": hours(timezone(timedelta(hours=5, minutes=30))),
    "rows": pd.RangeIndex(ROWS + AHEAD),
    "floats": pd.Index(2000 + np.arange(ROWS + AHEAD) / 12),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_kind_of_index_comes_back(quick_fit, data, path, index):
    data = data.set_axis(index)
    fit = quick_fit(ridge(), data[:ROWS])
    fit.save(path)
    assert_same(tvp.load(path), fit, data[ROWS:])


def test_a_fixed_offset_with_a_name_of_its_own_comes_back(quick_fit, data, path):
    index = hours(timezone(timedelta(hours=1), "MEZ"))[:ROWS]
    quick_fit(ridge(), data[:ROWS].set_axis(index)).save(path)
    assert [time.isoformat() for time in tvp.load(path).fitted().index] == [time.isoformat() for time in index]


def test_gaps_come_back(quick_fit, data, path):
    data.iloc[3, 0] = np.nan
    with pytest.warns(tvp.TVPWarning, match="no row for 2002Q1"):
        fit = quick_fit(ridge(), data[:ROWS].drop(data.index[8]))
    fit.save(path)
    assert_same(tvp.load(path), fit, data[ROWS:])


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ `Ø/a b`", lambda x: x),
        ("y ~ scale(`Ø/a b`)", lambda x: x),
        ("y ~ . - x", lambda x: np.where(x > 1, "über", "")),
        ("y ~ . - x", lambda x: pd.Categorical(np.where(x > 1, "a", "z"), ["z", "unused", "a"])),
        ("y ~ . - x", lambda x: pd.cut(x, [-9, 1, 9])),
        ("y ~ C(`Ø/a b`)", lambda x: x > 1),
        ("y ~ C(`Ø/a b`)", lambda x: 5 * (x > 1)),
    ],
)
def test_names_and_categories_come_back(quick_fit, data, path, formula, column):
    data["Ø/a b"] = column(data.x)
    fit = quick_fit(ridge(formula), data[:ROWS])
    fit.save(path)
    assert_same(tvp.load(path), fit, data[ROWS:])


def test_stochastic_volatility_comes_back(volatile_fit, data, path):
    volatile_fit.save(path)
    assert_same(tvp.load(path), volatile_fit, data[ROWS:])


def test_own_functions_must_be_passed_again(quick_fit, data, path):
    fit = quick_fit(ridge("y ~ squash(x)", functions={"squash": np.tanh}), data[:ROWS])
    fit.save(path)
    with pytest.raises(tvp.StorageError, match="your own squash"):
        tvp.load(path)
    assert_same(tvp.load(path, functions={"squash": np.tanh}), fit, data[ROWS:])


def test_fits_and_forecasts_can_be_pickled(ridge_fit, data):
    forecast = ridge_fit.forecast(data=data[ROWS:])
    assert_same(pickle.loads(pickle.dumps(ridge_fit)), ridge_fit, data[ROWS:])
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(forecast)).log_density(1), forecast.log_density(1))


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_file_that_is_cut_short(ridge_fit, path, share):
    ridge_fit.save(path)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(tvp.StorageError, match="cut short"):
        tvp.load(path)


@pytest.mark.parametrize("part", ["numbers", "heap"])
def test_a_file_with_a_damaged_part(ridge_fit, path, part):
    """HDF5 itself would read other numbers, and never get out of a heap of texts that has zeros for a size."""
    ridge_fit.save(path)
    mark = b"GCOL" if part == "heap" else ridge_fit.posterior["beta"].to_numpy().tobytes()[:64]
    start = path.read_bytes().index(mark) + 16
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(32))
    with pytest.raises(tvp.StorageError, match="damaged"):
        tvp.load(path)


def test_a_file_that_is_no_fit(path):
    with pytest.raises(tvp.StorageError, match="no file"):
        tvp.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(tvp.StorageError, match="no saved fit"):
        tvp.load(path)


def test_a_newer_format(ridge_fit, path):
    ridge_fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(tvp.StorageError, match=r"format version 99.*Upgrade"):
        tvp.load(path)


def test_a_file_is_replaced_only_on_request(ridge_fit, path):
    path.write_text("earlier")
    with pytest.raises(tvp.StorageError, match="overwrite=True"):
        ridge_fit.save(path)
    assert path.read_text() == "earlier"
    ridge_fit.save(path, overwrite=True)
    tvp.load(path).save(path, overwrite=True)
    xr.testing.assert_identical(tvp.load(path).posterior, ridge_fit.posterior)


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444], ids=oct)
@pytest.mark.parametrize("is_linked", [False, True])
def test_a_replaced_file_keeps_its_mode_and_its_data_are_never_more_readable(
    ridge_fit, path, monkeypatch, mode, is_linked
):
    path.write_text("earlier")
    path.chmod(mode)
    (link := path.with_name("latest.nc")).symlink_to(path)
    while_written = []
    monkeypatch.setattr(os, "fsync", lambda file: while_written.append(os.fstat(file).st_mode & 0o777))
    ridge_fit.save(link if is_linked else path, overwrite=True)
    assert while_written == [mode] == [path.stat().st_mode & 0o777]
    assert link.is_symlink() and tvp.load(path).model == ridge_fit.model


def test_a_directory_is_not_replaced(ridge_fit, tmp_path):
    with pytest.raises(tvp.StorageError, match="is a directory"):
        ridge_fit.save(tmp_path, overwrite=True)


def test_a_failed_write_keeps_the_old_file(ridge_fit, path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(tvp.StorageError, match="No space left"):
        ridge_fit.save(path, overwrite=True)
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]


def test_a_netcdf_reader_opens_the_file(ridge_fit, path):
    ridge_fit.save(path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        np.testing.assert_array_equal(tree["posterior"]["beta"], ridge_fit.posterior["beta"])


def test_a_group_gives_back_each_fit_as_it_was(data):
    data["Ø/a b"] = np.where(data.x > 1, "über", "a/b")
    tables = [data, data[3:].set_axis(hours("Europe/Berlin")[3:])]
    model, jobs = ridge("y ~ . - x"), [Job(table[:-AHEAD], seed) for seed, table in enumerate(tables)]
    with double_precision():
        model.fit_group(jobs, Fitting(Settings(chains=2, draws=8, warmup=8, thin=1), Lanes.for_one_fit(None, 2)))
    group = group_file.GroupFile(group_file.encoded([job.result for job in jobs]), tvp.model_from_config)
    for place, (job, table) in enumerate(zip(jobs, tables, strict=True)):
        assert_same(group[place].labelled(), job.result.labelled(), table[-AHEAD:])
