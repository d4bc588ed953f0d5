"""Timestamps and their time zone. An offset such as +01:00 names no zone, and changes with daylight saving."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files.cells import first, matches
from tvp_models.data.files.forms import OFFSET
from tvp_models.data.files.notes import leave_out
from tvp_models.errors import DataError, warn

_NAMED = {"CET/CEST": "Europe/Berlin", "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/London"}


def timestamps(texts: pa.Array, where: str, zone: str | None) -> pd.DatetimeIndex:
    """From their ISO form. Rows that all have one time of day need no zone to keep their wall clock."""
    has_offset = matches(texts, rf".{{11}}[\d:.]+{OFFSET}")
    if not has_offset.any():
        return _parsed(texts, where)
    if not has_offset.all():
        text = first(texts, ~has_offset)
        raise DataError(f"{where} holds {text!r}, which lacks the offset from UTC that other rows have.")
    wall = _parsed(pc.replace_substring_regex(texts, f"{OFFSET}$", ""), where)
    if not zone and (wall - wall.normalize()).nunique() == 1 and wall.is_unique:
        return wall
    moments = _parsed(pc.replace_substring_regex(texts, "UTC|GMT", "Z"), where, utc=True)
    offsets = (wall - moments.tz_localize(None)).unique()
    if zone or list(offsets) == [pd.Timedelta(0)]:
        return moments
    clock = datetime.timezone(offsets[0].to_pytimedelta()) if len(offsets) == 1 else datetime.UTC
    warn(
        f"{where} holds {texts[0].as_py()!r}, and its offsets do not tell the time zone. They are read in {clock}. "
        "For seasons and holidays by the local clock, set `time_zone` of read_table to a name such as 'Europe/Berlin'."
    )
    return moments.tz_convert(clock)


def named_in(text: str, index: pd.Index) -> str | None:
    """The zone whose winter and summer time the text names, if the times have hours."""
    has_hours = isinstance(index, pd.DatetimeIndex) and not index.is_normalized
    return next((zone for name, zone in _NAMED.items() if name in text and has_hours), None)


def in_zone(frame: pd.DataFrame, zone: str, time: Sequence[str]) -> pd.DataFrame:
    """Of an hour that the clock repeats, each series' first row is the earlier one, unless time runs backwards."""
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"Its times, such as {index[0]}, have no hours. Drop `time_zone`.")
    if index.tz:
        return frame.tz_convert(zone)
    is_skipped = index.tz_localize(zone, ambiguous=np.ones(len(index), bool), nonexistent="NaT").isna()
    if is_skipped.any():
        skipped = f"a row at {index[is_skipped][0]}, a time that {zone} skips"
        values = frame[is_skipped].drop(columns=list(time), errors="ignore").select_dtypes("number")
        if values.notna().any(axis=None):
            raise DataError(f"It has {skipped}. Check `time_zone`.")
        leave_out(f"The file has {skipped}. Such rows hold no values, and are left out.")
        frame, index = frame[~is_skipped], index[~is_skipped]
    is_repeated = index.tz_localize(zone, ambiguous="NaT").isna()
    rows, rises = frame[is_repeated], np.sign(np.diff(index.asi8)).sum() >= 0
    keys = [rows[name] for name in rows.select_dtypes(exclude="number")]
    turn = rows.groupby([rows.index, *keys], dropna=False).cumcount(ascending=rises).to_numpy()
    if (turn > 1).any():
        raise DataError(f"{zone} repeats {rows.index[0]}, and its rows do not tell which is which. Add UTC offsets.")
    is_earlier = np.ones(len(index), bool)
    is_earlier[is_repeated] = turn == 0
    return frame.set_axis(index.tz_localize(zone, ambiguous=is_earlier))


def _parsed(texts: pa.Array, where: str, utc: bool = False) -> pd.DatetimeIndex:
    ends_day = matches(texts, rf".{{11}}24(?::?00)*(?:{OFFSET})?")  # which pandas does not know
    texts = pc.if_else(ends_day, pc.utf8_replace_slice(texts, 11, 13, "00"), texts)
    try:
        moments = pd.to_datetime(texts.to_numpy(zero_copy_only=False), format="ISO8601", utc=utc)
    except ValueError as error:
        cause = re.split(r"\n| You might", str(error))[0]  # the rest is advice on the arguments of pandas
        raise DataError(f"{where} holds an impossible date: {cause}") from None
    return moments + ends_day.astype("timedelta64[D]")
