"""What a task's outcome depends on, hashed as the model sees it and not as pandas happens to hold it.

Folders keep these hashes, so a change in how they are made needs a new format of the manifest.
"""

import contextlib
import dataclasses
import functools
import hashlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvp_models.data.tables import time_index
from tvp_models.digests import digest
from tvp_models.errors import TVPError, collecting
from tvp_models.inference.settings import Settings
from tvp_models.models.base import Model
from tvp_models.results.storage import encode_index

Fingerprint = dict[str, str]
FUNCTIONS = "values of your own functions"
OF_ALL_SERIES = _MODEL, _FIT = "model settings", "fit settings or seed"  # the same in all tasks of a batch

# Those that change the draws. Where a fit runs, and what it prints, do not count.
_SETTINGS = ("sampler", "chains", "draws", "warmup", "thin", "target_ess", "time_limit", "seed")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Tables(NamedTuple):
    """Of one fit. In a backtest it also forecasts, and is scored."""

    rows: pd.DataFrame
    future: pd.DataFrame | None = None
    observed: pd.DataFrame | None = None


class Fingerprinter:
    """For the tasks of one model, whose shared parts it hashes once. `options` are plain values."""

    def __init__(self, model: Model, settings: Settings, options: object) -> None:
        self._model = model
        self._shared = {
            _MODEL: digest(model.stored_config()),
            _FIT: digest([{name: getattr(settings, name) for name in _SETTINGS}, options]),
        }
        self._places = dict[tuple[Hashable, ...], pd.Series]()

    def __call__(self, fits: Sequence[Tables]) -> Fingerprint:
        """Its keys name the cause in a refusal."""
        tables = [self._read(table) for fit in fits for table in (fit.rows, fit.future) if table is not None]
        tables += [fit.observed for fit in fits if fit.observed is not None]
        marks = self._shared | {"data or dates": digest([_table(table) for table in tables])}
        if self._model.user_functions():
            marks[FUNCTIONS] = digest([_function_values(self._model, fit) for fit in fits])
        return marks

    def _read(self, table: pd.DataFrame) -> pd.DataFrame:
        """`columns_read` goes by names alone, and takes longer than the hashing."""
        names = tuple(table.columns)
        if names not in self._places:
            numbered = pd.DataFrame([range(len(names))], columns=table.columns)
            self._places[names] = self._model.columns_read(numbered).iloc[0]
        places = self._places[names]
        if places.index.equals(table.columns):
            return table
        return table.take(places.to_numpy(int), axis=1).set_axis(places.index, axis=1)


def differences(old: Fingerprint, new: Fingerprint) -> str:
    """The parts in which they differ, for a message."""
    parts = [part for part in old if old[part] != new.get(part)]
    return " and ".join(parts or [part for part in new if part not in old])


def _function_values(model: Model, tables: Tables) -> dict[str, str]:
    """What each function gives for each row of arguments, wherever in the model it is called.

    The functions work row by row, so the set of those rows says it all, however often and in whatever order they come.
    """
    seen = defaultdict[str, set[bytes]](set)

    def noting(name: str, /, *arguments: ArrayLike, **keywords: ArrayLike) -> ArrayLike:
        given = [_argument(value) for value in (*arguments, *keywords.values())]
        values = model.user_functions()[name](*arguments, **keywords)
        seen[name].update(map(bytes, _floats(np.column_stack(np.broadcast_arrays(*given, np.asarray(values, float))))))
        return values

    watched: dict = {"functions": {name: functools.partial(noting, name) for name in model.user_functions()}}
    # The fit will meet the same error, and record it for this task alone.
    with contextlib.suppress(Exception), collecting([]):
        bound = dataclasses.replace(model, **watched).bind(tables.rows)
        if tables.future is not None:
            bound.check_forecast(None, tables.future, tables.future.index.unique())
    return {name: hashlib.sha256(b"".join(sorted(rows))).hexdigest() for name, rows in seen.items()}


def _argument(value: ArrayLike) -> np.ndarray:
    return np.array(value.cat.codes if hasattr(value, "cat") else value, float)


def _table(table: pd.DataFrame) -> list[object]:
    with contextlib.suppress(TVPError):  # times that cannot be read fail the fit
        index = time_index(table.index)
        table = table if index is table.index else table.set_axis(index)
        table = table if table.index.is_monotonic_increasing else table.sort_index(kind="stable")
    if all(dtype.kind in "biuf" for dtype in table.dtypes):  # at one go, since there may be thousands
        columns: list[object] = [_hashed(column) for column in _floats(table.to_numpy(float, na_value=np.nan)).T]
    else:
        columns = [_column(column) for _, column in table.items()]
    return [list(map(str, table)), table.index.dtype.kind == "f", _column(table.index.to_flat_index()), columns]


def _column(values: pd.Series | pd.Index) -> object:
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.array.freqstr, _hashed(values.array.asi8)
    if values.dtype.kind == "M":
        ticks, layout = encode_index(pd.DatetimeIndex(values))
        seconds, rest = np.divmod(ticks, per_second := _PER_SECOND[layout["unit"]])
        return layout["zone"], _hashed(np.stack([seconds, rest * (10**9 // per_second)]))
    if values.dtype.kind in "biuf":
        return _hashed(_floats(values.to_numpy(float, na_value=np.nan)))
    if isinstance(values.dtype, pd.CategoricalDtype):  # their order picks the baseline
        used = pd.Categorical(values).remove_unused_categories()
        are_numbers = used.categories.dtype.kind in "biuf"
        return _column(used.categories) if are_numbers else list(map(str, used.categories)), _hashed(used.codes)
    text = pd.Series(np.asarray(values, object)).map(str, na_action="ignore")
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.count() == text.count() and not any(isinstance(value, str) for value in values):
        return _column(pd.Series(np.asarray(values, object)).where(text.notna(), np.nan).astype(float))
    categories = _column(text.astype("category"))
    # A model takes words for categories, but digits for numbers.
    return categories if numbers.count() < text.count() / 2 else ["digits", categories]


def _floats(values: np.ndarray) -> np.ndarray:
    """With one NaN and one zero, of the many that floats have."""
    return np.where(np.isnan(values), np.nan, values + 0.0)


def _hashed(values: np.ndarray) -> str:
    return hashlib.sha256(values.astype("<f8" if values.dtype.kind == "f" else "<i8").tobytes()).hexdigest()
