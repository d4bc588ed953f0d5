"""Groups of labelled arrays as netCDF-4, straight through HDF5.

Through h5netcdf, xarray spends some 6 ms on each variable, which adds half to the time of a batch. netCDF4 is quick,
but is not safe in threads, and alters or misreads some names. The files are the same to any netCDF reader.
"""

import io
from collections.abc import Hashable, Mapping
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

Attributes = dict[str, str | int | float]
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."  # the standard's words


def encoded(attributes: Mapping[str, object], groups: Mapping[str, xr.Dataset]) -> bytes:
    # HDF5 copes badly with a failed write, so it writes to memory and never meets the disk.
    buffer, dimensions = io.BytesIO(), 0
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, dataset in groups.items():
            _write(file.create_group(name, track_order=True), dataset, dimensions)
            dimensions += len(dataset.sizes)
    return buffer.getvalue()


def read(path: Path) -> tuple[Attributes, dict[str, xr.Dataset]]:
    """The root's attributes, and the groups."""
    with h5py.File(path, "r", locking=False) as file:
        groups = {name: _read(member) for name, member in _members(file).items() if isinstance(member, h5py.Group)}
        return _attributes(file), groups


def _members(group: h5py.Group) -> dict[str, h5py.Group | h5py.Dataset]:
    """Raises for a damaged one, where `group.items()` gives None."""
    return {name: group[name] for name in group}


def _write(group: h5py.Group, dataset: xr.Dataset, first: int) -> None:
    """Dimensions are numbered through the file, here from `first` on."""
    group.attrs.update(dataset.attrs)
    numbers, scales = {dim: number for number, dim in enumerate(dataset.sizes, first)}, {}
    for dim, size in dataset.sizes.items():
        if dim in dataset.variables:
            scales[dim] = _variable(group, dim, dataset.variables[dim], numbers)
        else:
            scales[dim] = group.create_dataset(dim, (size,), ">f4")
        scales[dim].make_scale(dim if dim in dataset.variables else f"{_NO_VARIABLE}{size:10}")
        scales[dim].attrs["_Netcdf4Dimid"] = np.int32(numbers[dim])
    for name, variable in dataset.variables.items():
        if name not in scales:
            stored = _variable(group, name, variable, numbers)
            for axis, dim in enumerate(variable.dims):
                h5py.h5ds.attach_scale(stored.id, scales[dim].id, axis)


def _variable(
    group: h5py.Group, name: Hashable, variable: xr.Variable, numbers: Mapping[Hashable, int]
) -> h5py.Dataset:
    values = variable.to_numpy()
    if values.dtype.kind in "OU":
        values = values.astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values.astype(np.int8) if values.dtype == bool else values)
    if values.dtype == bool:
        stored.attrs["dtype"] = "bool"
    if variable.dims:
        stored.attrs["_Netcdf4Coordinates"] = np.array([numbers[dim] for dim in variable.dims], np.int32)
    return stored


def _read(group: h5py.Group) -> xr.Dataset:
    arrays, variables = _members(group), {}
    dimensions = {int(array.attrs["_Netcdf4Dimid"]): name for name, array in arrays.items() if array.is_scale}
    for name, array in arrays.items():
        if not array.is_scale:
            numbers = array.attrs["_Netcdf4Coordinates"] if array.ndim else []
            variables[name] = [dimensions[number] for number in numbers], _values(array)
        elif not array.attrs["NAME"].startswith(_NO_VARIABLE.encode()):
            variables[name] = [name], _values(array)
    return xr.Dataset(variables, attrs=_attributes(group))


def _values(array: h5py.Dataset) -> np.ndarray:
    if array.dtype == object:
        return array.asstr()[()].astype(str)
    is_boolean = array.dtype == np.int8 and "dtype" in array.attrs
    return array[()].astype(bool) if is_boolean else array[()]


def _attributes(group: h5py.Group) -> Attributes:
    return {name: np.asarray(value).item() for name, value in group.attrs.items() if not name.startswith("_")}
