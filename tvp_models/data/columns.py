"""The columns that a formula reads, as floats or as categories."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from tvp_models.data.calendar import label, labels
from tvp_models.errors import DataError, listing, suggestion


def respelled(frame: pd.DataFrame, wanted: Iterable[object]) -> pd.DataFrame:
    """With the `wanted` name for each column that alone matches it, apart from letter case and spaces.

    A column that is wanted as it is keeps its name, and so does one that two wanted names match.
    """
    names = {name for name in wanted if isinstance(name, str)}
    if not (absent := names.difference(frame.columns.tolist())):
        return frame
    spare = [name for name in frame.columns if isinstance(name, str) and name not in names]
    claims, offers = Counter(map(_loosely, absent)), Counter(map(_loosely, spare))
    spelling = {_loosely(name): name for name in absent if claims[_loosely(name)] == offers[_loosely(name)] == 1}
    return frame.rename(columns={name: spelling.get(_loosely(name), name) for name in spare})


def loose_matches(name: str, names: Collection[str]) -> list[str]:
    """The name itself if it is there, or else those that differ from it only in letter case and spaces."""
    return [name] if name in names else [other for other in names if _loosely(other) == _loosely(name)]


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def select_columns(frame: pd.DataFrame, names: Collection[str], categorical: Collection[str]) -> pd.DataFrame:
    present = {name: place for place, name in enumerate(frame.columns.tolist())}
    for name in names:
        if name not in present:
            hint = "It is the index; copy it into a column." if name == frame.index.name else suggestion(name, frame)
            if any(name in str(other) and not str(other).isidentifier() for other in frame):
                hint += " A name with spaces, dots or signs needs backticks: `real gdp`."
            raise DataError(f"The data have no column {name!r}. {hint}")
    places = [present[name] for name in names]
    chosen = frame.take(places, axis=1) if places != list(range(len(present))) else frame
    if len(present) == frame.shape[1] and not categorical and _are_sound_numbers(chosen):
        return pd.DataFrame(chosen.to_numpy(float), frame.index, chosen.columns.rename(None), copy=True)
    return pd.DataFrame({name: _typed(_one(frame, name), name in categorical) for name in names}, frame.index)


def conform(new: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """New rows with the columns and types of the fitted ones. Absent columns are empty."""
    columns = {}
    for name, dtype in fitted.dtypes.items():
        column = _one(new, name) if name in new else pd.Series(np.nan, new.index, name=name)
        if not isinstance(dtype, pd.CategoricalDtype):
            columns[name] = _numbers(column)
            continue
        if dtype.categories.dtype.kind not in "biuf":
            column = column.map(str, na_action="ignore")
        if (unseen := column.notna() & ~column.isin(dtype.categories)).any():
            raise DataError(
                f"Column {name!r} holds {column[unseen].tolist()[0]!r} at {labels(new.index[unseen])}, a category that "
                f"the fit has not seen. It knows {listing(dtype.categories)}."
            )
        columns[name] = column.astype(object).astype(dtype)
    return pd.DataFrame(columns, new.index)


def holds_words(column: pd.Series) -> bool:
    """A few stray words among numbers are a typing error, not hundreds of categories."""
    return column.dtype.kind not in "biuf" and pd.to_numeric(column, errors="coerce").count() < column.count() / 2


def _are_sound_numbers(frame: pd.DataFrame) -> bool:
    """Whether no column is empty, infinite or in need of reading. Column by column, that takes ten times as long."""
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes.tolist()):
        return False
    values = frame.to_numpy(float)
    return not np.isinf(values).any() and not np.isnan(values).all(0).any()


def _one(frame: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(frame[name], pd.DataFrame):
        raise DataError(f"The data have more than one column named {name!r}. Rename them.")
    return frame[name]


def _typed(column: pd.Series, categorical: bool) -> pd.Series:
    if len(column) and not column.count():
        raise DataError(f"Column {column.name!r} is empty. Fill it, or leave it out.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        plain = column.cat.categories.dtype.kind in "biuf"
        return column if plain else column.cat.rename_categories(str)
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise DataError(f"Column {column.name!r} holds {column.dtype}, not real numbers. Dates belong in the index.")
    if categorical or holds_words(column):
        if column.nunique() > max(column.count() / 2, 2):
            raise DataError(
                f"Column {column.name!r} would be {column.nunique()} categories, such as {column.dropna().iloc[0]!r}. "
                "Convert it to numbers, or leave it out."
            )
        return _typed(column.astype("category"), True)
    return _numbers(column)


def _numbers(column: pd.Series) -> pd.Series:
    if column.dtype == np.float64 and not np.isinf(column.to_numpy()).any():
        return column
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (stray := numbers.isna() & column.notna()).any():
        raise DataError(
            f"Column {column.name!r} holds {column[stray].iloc[0]!r} at {label(column.index[stray][0])}, "
            "which is not a number. Correct it, or leave the cell empty if it is missing."
        )
    if (infinite := np.isinf(numbers)).any():
        raise DataError(f"Column {column.name!r} is infinite at {labels(column.index[infinite])}. Correct the value.")
    return numbers
