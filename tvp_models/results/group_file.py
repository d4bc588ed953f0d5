"""The fits of a group as one netCDF file: all their arrays end to end, and an index of where each lies.

There is one variable for each type of number, since a variable costs as much time as six series' draws do.
docs/storage.md has the layout.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from tvp_models.data.country_holidays import with_recorded_holidays
from tvp_models.description import Config, as_json
from tvp_models.migration import migrated_model
from tvp_models.priors.sites import Quantity
from tvp_models.results import storage
from tvp_models.results.unlabelled import Labeller, Unlabelled


def encoded(fits: Sequence[Unlabelled]) -> bytes:
    parts, lengths = defaultdict[str, list[np.ndarray]](list), Counter[str]()
    configs, numbers = dict[int, Config](), dict[str, int]()  # by the models' ids; by the configs as JSON

    def place(values: np.ndarray) -> Config:
        kind = values.dtype.name
        parts[kind].append(values.ravel())
        lengths[kind] += values.size
        return {"variable": kind, "start": lengths[kind] - values.size, "shape": values.shape}

    def entry(fit: Unlabelled) -> Config:
        if id(fit.model) not in configs:
            configs[id(fit.model)] = fit.model.stored_config()
        config = as_json(with_recorded_holidays(configs[id(fit.model)], fit.table.index))
        index, values, layout = storage.encode_frame(fit.table)
        groups = {
            group: {name: place(np.asarray(each.value)) | {"dims": each.dims} for name, each in quantities.items()}
            for group, quantities in fit.groups.items()
        }
        return {
            "model": numbers.setdefault(config, len(numbers)),
            "data": {"index": place(index), "values": place(values), "layout": layout},
            "rows": fit.rows,
            "settings": fit.settings,
            "labels": fit.labels,
            "groups": groups,
            "members": [entry(member) for member in fit.members],
        }

    index = json.dumps([entry(fit) for fit in fits])
    variables = {kind: (f"{kind}_entry", np.concatenate(arrays)) for kind, arrays in parts.items()}
    header = {"models": f"[{', '.join(numbers)}]", "fits": index}
    return storage.to_netcdf({"/": xr.Dataset(variables, attrs=storage.VERSIONS | header)})


class GroupFile:
    """The fits in such a file, by their places. `model_of` makes a model from its stored config."""

    def __init__(self, content: bytes, model_of: Callable[[Config], Labeller]) -> None:
        root = storage.from_netcdf(content)["/"]
        self.size = len(content)
        self._arrays = {name: values.to_numpy() for name, values in root.items()}
        self._entries = json.loads(root.attrs["fits"])
        configs = [migrated_model(config, root.attrs["format_version"]) for config in json.loads(root.attrs["models"])]
        self._models = [model_of(config) for config in configs]

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, place: int) -> Unlabelled:
        return self._fit(self._entries[place])

    def _fit(self, entry: Config) -> Unlabelled:
        data = entry["data"]
        table = storage.decode_frame(self._array(data["index"]), self._array(data["values"]), data["layout"])
        groups = {
            group: {name: Quantity(self._array(place), tuple(place["dims"])) for name, place in places.items()}
            for group, places in entry["groups"].items()
        }
        members = tuple(map(self._fit, entry["members"]))
        model = self._models[entry["model"]]
        return Unlabelled(model, table, entry["rows"], entry["settings"], entry["labels"], groups, members)

    def _array(self, place: Config) -> np.ndarray:
        """A copy, so that one fit does not keep its whole group in memory."""
        start, shape = place["start"], place["shape"]
        return self._arrays[place["variable"]][start : start + math.prod(shape)].reshape(shape).copy()
