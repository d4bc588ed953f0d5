"""What a fit's draws say about y. They are its public posterior, so a saved fit does not depend on the sampler."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.binding.base import BoundModel
from tvp_models.runtime import usable_memory

_COMPONENTS_SHARE = 0.05  # of the memory
TOO_LARGE = "The components of so long a forecast would not fit in memory. Shorten it, or fit with fewer draws."


class Predictor:
    """Each kind has `forecast`, `in_sample` for draws of y's centre and of y in the fitted rows, and `log_likelihood`.

    Its arrays have one leading axis of all chains' draws.
    """

    def __init__(self, bound: BoundModel, posterior: xr.Dataset) -> None:
        self.bound, self._dataset = bound, posterior
        self._shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self.draw_count = self._shape[0] * self._shape[1]

    def pooled(self, draws: xr.DataArray) -> np.ndarray:
        return draws.to_numpy().reshape(self.draw_count, *draws.shape[2:])

    def labelled(self, values: np.ndarray, index: pd.Index, name: Hashable = None) -> xr.DataArray:
        """From the axes (draws, time) or (draws, series, time)."""
        dims = ("chain", "draw", "series")[: values.ndim]
        coords = {dim: self._dataset[dim] for dim in dims} | {"time": index.rename("time")}
        return xr.DataArray(values.reshape(*self._shape, *values.shape[1:]), coords, tuple(coords), name=name)

    def has_room_for(self, components: int, periods: int) -> bool:
        return 8 * self.draw_count * components * periods <= _COMPONENTS_SHARE * usable_memory()

    def contributions(self, rows: list[np.ndarray], names: Sequence[Hashable], index: pd.Index) -> xr.DataArray | str:
        """From an array with the axes (draws, components) for each period, or from none if they had no room."""
        if not rows:
            return TOO_LARGE
        labels = {dim: self._dataset[dim] for dim in ("chain", "draw")}
        coords = labels | {"component": names, "time": index.rename("time")}
        return xr.DataArray(np.stack(rows, axis=-1).reshape(*self._shape, len(names), -1), coords, tuple(coords))
