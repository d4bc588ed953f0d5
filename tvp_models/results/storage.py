"""Fits as netCDF files: arrays and JSON only, so that opening one runs no code. docs/storage.md has the layout."""

import contextlib
import functools
import hashlib
import io
import itertools
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from datetime import timezone
from importlib.metadata import version
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.calendar import Calendar, label
from tvp_models.description import Config, as_json
from tvp_models.errors import StorageError
from tvp_models.migration import FORMAT_VERSION, migrated_model

VERSIONS: Config = {"format_version": FORMAT_VERSION, "created_by": f"tvp_models {version('tvp-models')}"}
_SEAL, _HASH_LENGTH = b"\nSHA-256 ", 64  # after a saved fit's last byte, where netCDF readers do not look
_Value = TypeVar("_Value")


class Stored(NamedTuple):
    """A fit that was not sampled has no statistics and no settings."""

    model: Config
    data: pd.DataFrame
    posterior: xr.Dataset
    sample_stats: xr.Dataset = xr.Dataset()
    settings: Mapping[str, object] = MappingProxyType({})
    memory: Mapping[str, np.ndarray] = MappingProxyType({})
    checkpoints: xr.Dataset | None = None
    members: tuple = ()  # of an average, each as it would be stored alone


def save(stored: Stored, path: str | os.PathLike[str], overwrite: bool) -> None:
    path = as_path(path)
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Choose another name, or pass overwrite=True.")
    write_atomically(path, encoded(stored))


def encoded(stored: Stored) -> bytes:
    header, groups = dict(VERSIONS), dict[str, xr.Dataset]()
    for prefix, fit in zip(_prefixes(), (stored, *stored.members), strict=False):
        header |= {f"{prefix}model": as_json(fit.model), f"{prefix}settings": json.dumps(dict(fit.settings))}
        groups |= {prefix + name: group for name, group in _groups(fit).items()}
    content = to_netcdf({"/": xr.Dataset(attrs=header)} | groups)
    return b"".join([content, _SEAL, hashlib.sha256(content).hexdigest().encode()])


def to_netcdf(groups: Mapping[str, xr.Dataset]) -> bytes:
    """In memory, since HDF5 copes badly with a failed write. xarray's `to_netcdf` would ask Dask for a lock."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file, name, mode="w"))
    return buffer.getvalue()


def from_netcdf(content: bytes) -> dict[str, xr.Dataset]:
    """The groups by their names. That of the root is "/"."""
    groups = xr.open_groups(io.BytesIO(content), engine="h5netcdf", decode_times=False, decode_timedelta=False)
    with groups["/"]:
        return {name.removeprefix("/") or "/": group.load() for name, group in groups.items()}


def _prefixes() -> Iterator[str]:
    """Of the attributes and groups of a fit, and then of its members."""
    return itertools.chain([""], (f"member_{number}_" for number in itertools.count(1)))


def _groups(stored: Stored) -> dict[str, xr.Dataset]:
    index, values, layout = encode_frame(stored.data)
    variables = {"index": ("row", index), "values": (("column", "row"), values)}
    groups = {
        "posterior": _undated(stored.posterior),
        "sample_stats": stored.sample_stats,
        "data": xr.Dataset(variables, attrs={"layout": json.dumps(layout)}),
    }
    groups |= {"sampler": _encode_memory(stored.memory)} if stored.memory else {}
    return groups | ({} if stored.checkpoints is None else {"checkpoints": _undated(stored.checkpoints)})


def read(path: str | os.PathLike[str]) -> Stored:
    path = as_path(path)
    if not path.is_file():
        raise StorageError(f"There is no file {path}.")
    try:
        groups = from_netcdf(_checked(path.read_bytes()))
        header = groups["/"].attrs
        if (found := int(header["format_version"])) > FORMAT_VERSION:
            raise StorageError(
                f"{path} has format version {found}, and this tvp_models reads up to {FORMAT_VERSION}. Upgrade it."
            )
        prefixes = itertools.takewhile(lambda prefix: not prefix or f"{prefix}model" in header, _prefixes())
        stored, *members = (_decoded(_under(prefix, header), _under(prefix, groups), found) for prefix in prefixes)
        return stored._replace(members=tuple(members))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise StorageError(f"{path} is damaged, cut short or no saved fit ({error}).") from None


def _checked(content: bytes) -> bytes:
    """HDF5 may hang on a damaged file, or give other numbers. A file that has no seal is taken on trust."""
    end = len(content) - len(_SEAL) - _HASH_LENGTH
    is_sealed = end > 0 and content.startswith(_SEAL, end)
    if is_sealed and hashlib.sha256(memoryview(content)[:end]).hexdigest().encode() != content[-_HASH_LENGTH:]:
        raise ValueError("its checksum does not match")
    return content


def _under(prefix: str, named: Mapping[str, _Value]) -> dict[str, _Value]:
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}


def _decoded(header: Mapping[str, str], groups: Mapping[str, xr.Dataset], version: int) -> Stored:
    model = migrated_model(json.loads(header["model"]), version)
    settings = json.loads(header["settings"])
    data = groups["data"]
    frame = decode_frame(data["index"].to_numpy(), data["values"].to_numpy(), json.loads(data.attrs["layout"]))
    memory = _decode_memory(groups["sampler"]) if "sampler" in groups else {}
    dates = frame.index.unique()
    if settings:  # only a sampled fit has dates without a row
        dates = Calendar.of(dates, model["calendar"]).complete(dates)
    brief = _dated(groups["checkpoints"], dates) if "checkpoints" in groups else None
    return Stored(model, frame, _dated(groups["posterior"], dates), groups["sample_stats"], settings, memory, brief)


def write_atomically(path: Path, content: bytes, like: Path | None = None) -> None:
    write_all({path: content}, like=like)


def write_all(contents: Mapping[Path, bytes], like: Path | None = None) -> None:
    """Put all new files on the disk, and then each in its place, in one step and in this order.

    Each has the permissions of the file that it replaces, or else of `like`, before it holds any data.
    """
    targets = {path: Path(os.path.realpath(path)) for path in contents}
    partials = {path: _hidden(target) for path, target in targets.items()}
    try:
        for path, partial in partials.items():
            if path.exists() and not path.is_file():
                raise StorageError(f"Cannot write {path}, which is a directory or a device. Choose another name.")
            partial.parent.mkdir(parents=True, exist_ok=True)
            _write_new(partial, contents[path], like or path)
        for path, partial in partials.items():
            partial.replace(targets[path])
    except OSError as error:
        is_held = isinstance(error, PermissionError) and os.path.lexists(path)
        advice = "If it is open in another program, such as Excel, close it there and try again." if is_held else ""
        raise StorageError(f"Cannot write {path}: {error.strerror}.", advice) from None
    finally:
        discard(partials.values())


def _write_new(path: Path, content: bytes, like: Path) -> None:
    is_replacement = like.exists()
    opener = functools.partial(os.open, mode=0o600 if is_replacement else 0o666)
    with open(path, "xb", opener=opener) as file:
        if is_replacement:
            _copy_permissions(like, path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_permissions(old: Path, new: Path) -> None:
    """Where the system refuses, the new file stays private, since the same mode could admit another group."""
    wanted, present = old.stat(), new.stat()
    with contextlib.suppress(OSError):
        if wanted.st_gid != present.st_gid:
            os.chown(new, -1, wanted.st_gid)
        shutil.copystat(old, new)  # with any access control list
        if wanted.st_uid != present.st_uid:
            os.chown(new, wanted.st_uid, -1)


def remove_leftovers(folder: Path, names: Iterable[str]) -> None:
    """Of a process that was killed while it wrote files of these names. The caller must hold the folder's lock."""
    discard([file for name in names for file in folder.glob(f".{name}.{'[0-9a-f]' * 8}.partial")])


def _hidden(path: Path) -> Path:
    return path.parent / f".{path.name}.{secrets.token_hex(4)}.partial"


def discard(files: Iterable[Path]) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            file.unlink()


def checksum_of(path: Path) -> str | None:
    """None if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"A result needs a path, such as 'fit.nc', not {path!r}.")
    return Path(path).expanduser()


def encode_index(index: pd.Index) -> tuple[np.ndarray, Config]:
    """As numbers, and what it takes to read them."""
    name = {"index_name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, name | {"period": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(index), name
    zone = index.tz and re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"\2", str(index.tz)).replace("tzutc()", "UTC")
    if zone and (offset := index.tz.utcoffset(None)) is not None:
        zone = str(timezone(offset))  # a fixed offset may have any name
    return index.asi8, name | {"unit": index.unit, "zone": zone}


def decode_index(numbers: np.ndarray | list[float], layout: Config) -> pd.Index:
    index = pd.Index(numbers := np.asarray(numbers))
    if "period" in layout:
        index = pd.PeriodIndex.from_ordinals(numbers, freq=layout["period"])
    elif "unit" in layout:
        index = pd.DatetimeIndex(numbers.astype(f"datetime64[{layout['unit']}]"))
        index = index.tz_localize("UTC").tz_convert(layout["zone"]) if layout["zone"] else index
    return index.rename(layout["index_name"])


def _undated(posterior: xr.Dataset) -> xr.Dataset:
    return posterior.assign_coords(time=[label(time) for time in posterior.indexes["time"]])


def _dated(posterior: xr.Dataset, dates: pd.Index) -> xr.Dataset:
    """The time coordinate is stored as text. Each is the label of a date on the data's calendar."""
    positions = {label(date): position for position, date in enumerate(dates)}
    return posterior.assign_coords(time=dates[[positions[text] for text in posterior.indexes["time"]]].rename("time"))


def _encode_memory(memory: Mapping[str, np.ndarray]) -> xr.Dataset:
    layout = json.dumps({name: values.shape for name, values in memory.items()})
    flat = np.concatenate([values.ravel() for values in memory.values()], dtype=float)
    return xr.Dataset({"values": ("entry", flat)}, attrs={"layout": layout})


def _decode_memory(stored: xr.Dataset) -> dict[str, np.ndarray]:
    shapes = json.loads(stored.attrs["layout"])
    parts = np.split(stored["values"].to_numpy(), np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


def encode_frame(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, Config]:
    """Its index, its values by column, and their layout. Names go there, since netCDF forbids many characters."""
    kinds = zip(frame.columns, frame.dtypes, strict=True)
    categories = {name: kind.categories.tolist() for name, kind in kinds if isinstance(kind, pd.CategoricalDtype)}
    numbers = frame.copy() if categories else frame
    for name in categories:
        numbers[name] = frame[name].cat.codes
    index, calendar = encode_index(frame.index)
    return index, numbers.to_numpy(float).T, {"columns": list(frame.columns), "categories": categories} | calendar


def decode_frame(index: np.ndarray, values: np.ndarray, layout: Config) -> pd.DataFrame:
    frame = pd.DataFrame(values.T, decode_index(index, layout), layout["columns"])
    for name, categories in layout["categories"].items():
        frame[name] = pd.Categorical.from_codes(frame[name].astype(int), categories)
    return frame
