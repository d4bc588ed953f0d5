"""Groups of labelled arrays as netCDF-4, straight through HDF5.

xarray's own back end spends some 10 ms on each variable, which in a batch is more than the sampling takes. The files
are the same to any netCDF reader.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."  # the standard's words


def encoded(attributes: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> bytes:
    # HDF5 copes badly with a failed write, so it writes to memory and never meets the disk.
    buffer, dimensions = io.BytesIO(), 0
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, dataset in groups.items():
            _write(file.create_group(name, track_order=True), dataset, dimensions)
            dimensions += len(dataset.sizes)
    return buffer.getvalue()


def read(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The root's attributes, and the groups."""
    with h5py.File(path, "r", locking=False) as file:
        return _attributes(file), {name: _read(own) for name, own in file.items() if isinstance(own, h5py.Group)}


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


def _variable(group: h5py.Group, name: Any, variable: xr.Variable, numbers: Mapping[Any, int]) -> h5py.Dataset:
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
    stored, variables = dict(group.items()), {}
    names = {int(own.attrs["_Netcdf4Dimid"]): name for name, own in stored.items() if own.is_scale}
    for name, own in stored.items():
        if own.is_scale and own.attrs["NAME"].startswith(_NO_VARIABLE.encode()):
            continue
        dims = [name] if own.is_scale else [names[n] for n in own.attrs["_Netcdf4Coordinates"]] if own.ndim else []
        values = own.asstr()[()].astype(str) if own.dtype == object else own[()]
        variables[name] = dims, values.astype(bool) if own.dtype == np.int8 and "dtype" in own.attrs else values
    return xr.Dataset(variables, attrs=_attributes(group))


def _attributes(group: h5py.Group) -> dict[str, Any]:
    return {name: np.asarray(value).item() for name, value in group.attrs.items() if not name.startswith("_")}
