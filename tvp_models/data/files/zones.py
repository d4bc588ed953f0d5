"""Timestamps and their time zone. An offset such as +01:00 names no zone, and changes with daylight saving."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files.cells import flags
from tvp_models.data.files.notes import leave_out
from tvp_models.errors import DataError, warn

# One zone for each common rule of daylight saving. Others with the same offsets show the same clock.
_ZONES = """Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Chicago America/Denver
America/Los_Angeles America/Anchorage America/Halifax America/Mexico_City America/Santiago America/Sao_Paulo
Australia/Sydney Australia/Adelaide Pacific/Auckland Asia/Jerusalem Europe/Moscow Europe/Istanbul Africa/Cairo"""
_NAMED = {"CET/CEST": "Europe/Berlin", "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/London"}
_WITH_OFFSET = r"^(?P<wall>.{11}[\d:.]+) ?(?P<offset>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"


def timestamps(texts: pa.Array, where: str, zone: str | None) -> pd.DatetimeIndex:
    """From their ISO form. Rows that all have one time of day need no zone to keep their wall clock."""
    parts = pc.extract_regex(texts, _WITH_OFFSET)
    if parts.null_count == len(texts):
        return _wall_clock(texts, where)
    if parts.null_count:
        text = texts[int(flags(parts.is_null()).argmax())].as_py()
        raise DataError(f"{where} holds {text!r}, which lacks the offset from UTC that other rows have.")
    wall, offsets = _wall_clock(parts.field("wall"), where), parts.field("offset").dictionary_encode()
    if not zone and (wall - wall.normalize()).nunique() == 1 and wall.is_unique:
        return wall
    minutes = np.array([_minutes(offset) for offset in offsets.dictionary.to_pylist()], "timedelta64[m]")
    moments = (wall - minutes[offsets.indices.to_numpy()]).tz_localize("UTC")
    if zone or not minutes.any():
        return moments
    is_fixed = minutes.min() == minutes.max()
    for name in () if is_fixed else _ZONES.split():
        if (moments.tz_convert(name).tz_localize(None) == wall).all():
            return moments.tz_convert(name)
    clock = datetime.timezone(minutes[0].item()) if is_fixed else datetime.UTC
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
    if (is_skipped := index.tz_localize(zone, ambiguous=np.ones(len(index), bool), nonexistent="NaT").isna()).any():
        skipped = f"a row at {index[is_skipped][0]}, a time that {zone} skips"
        if frame[is_skipped].drop(columns=list(time), errors="ignore").select_dtypes("number").notna().any(axis=None):
            raise DataError(f"It has {skipped}. Check `time_zone`.")
        leave_out(f"The file has {skipped}. Such rows hold no values, and are left out.")
        frame, index = frame[~is_skipped], index[~is_skipped]
    is_earlier = np.ones(len(index), bool)
    if (is_repeated := index.tz_localize(zone, ambiguous="NaT").isna()).any():
        rows, rises = frame[is_repeated], np.sign(np.diff(index.asi8)).sum() >= 0
        groups = rows.groupby(
            [rows.index, *(rows[name] for name in rows.select_dtypes(exclude="number"))], dropna=False
        )
        if (turn := groups.cumcount(ascending=rises).to_numpy()).max() > 1:
            raise DataError(
                f"{zone} repeats {rows.index[0]}, and its rows do not tell which is which. Add UTC offsets."
            )
        is_earlier[is_repeated] = turn == 0
    return frame.set_axis(index.tz_localize(zone, ambiguous=is_earlier))


def _wall_clock(texts: pa.Array, where: str) -> pd.DatetimeIndex:
    ends_day = flags(pc.match_substring_regex(texts, r"^.{11}24(?::?00)*$"))
    texts = pc.if_else(ends_day, pc.utf8_slice_codeunits(texts, 0, 10), texts) if ends_day.any() else texts
    try:
        moments = pd.to_datetime(texts.to_numpy(zero_copy_only=False), format="ISO8601")
    except ValueError as error:
        cause = re.split(r"\n| You might", str(error))[0]  # the rest is advice on the arguments of pandas
        raise DataError(f"{where} holds an impossible date: {cause}") from None
    return moments + ends_day.astype("timedelta64[D]") if ends_day.any() else moments


def _minutes(offset: str) -> int:
    digits = offset[1:].replace(":", "").ljust(4, "0")
    return int(offset[0] + "1") * (60 * int(digits[:2]) + int(digits[2:])) if offset[0] in "+-" else 0
