"""Stata's files."""

import io
import re
import struct

import pandas as pd

from tvp_models.data.files.days import usual_unit
from tvp_models.errors import DataError


def is_stata(content: bytes) -> bool:
    """Before Stata 13, a file starts with its version, its byte order and a one."""
    is_old = len(content) > 3 and 104 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    return is_old or content.startswith(b"<stata_dta>")


def read_stata(content: bytes) -> pd.DataFrame:
    """With labels in place of the values that all have one, and with the types that other formats give."""
    content = _with_plain_formats(content)
    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labelled = _labelled(content, frame)
    except (ValueError, struct.error, LookupError, OverflowError, OSError, StopIteration) as error:
        raise DataError(f"It is not a Stata file that can be read ({error}). Save it again.") from None
    types = {"i": "int64", "f": "float64", "M": f"datetime64[{usual_unit()}]"}
    frame = frame.astype({name: types[kind.kind] for name, kind in frame.dtypes.items() if kind.kind in types})
    return frame.assign(**labelled)


def _with_plain_formats(content: bytes) -> bytes:
    """pandas takes a date for a number if its format aligns it to the left, as %-td does."""
    if (end := content.find(b"</formats>")) < 0:  # before Stata 13 they end at a place that the count of columns fixes
        end = 111 + 85 * int.from_bytes(content[4:6], "big" if content[1] == 1 else "little")
    return re.sub(rb"%-(t[cCdwmqhy][^\0]*)\0", rb"%\1\0\0", content[:end]) + content[end:]


def _labelled(content: bytes, frame: pd.DataFrame) -> dict[str, pd.Series]:
    try:
        columns = pd.read_stata(io.BytesIO(content)).select_dtypes("category")
    except ValueError:  # two values have one label
        return {}
    return {
        str(name): pd.Series(column.tolist(), frame.index)
        for name, column in columns.items()
        if all(isinstance(label, str) for label in column.cat.categories)
    }
