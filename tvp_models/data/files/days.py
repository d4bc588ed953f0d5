"""From the numbers in a date to its day: which of them is the month, and which century is meant."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import forms
from tvp_models.data.files.cells import among, flags
from tvp_models.errors import DataError, warn

_LAST_SHORT_YEAR = 2049
_MOST_UNEVEN = 5  # the longest step over the shortest; room for a long weekend or a few missing rows


def usual_unit() -> str:
    """The resolution that this version of pandas gives to dates that it parses."""
    return pd.to_datetime(["2020-12-31"]).unit


def of(year: np.ndarray, month: np.ndarray, day: np.ndarray | int = 1) -> np.ndarray:
    """NaT where there is no such day."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(exists, dates, np.datetime64("NaT"))


def in_either_order(
    first: np.ndarray, second: np.ndarray, last: np.ndarray, texts: pa.Array, day_first: bool | None, where: str
) -> np.ndarray:
    """From the three numbers in the `texts`, in the only order that is possible or that gives even steps."""
    year = with_century(last)
    by_day, by_month = of(year, second, first), of(year, first, second)
    is_dotted = forms.DOTTED.fits(texts[0].as_py())
    if day_first is not None:
        return by_day if day_first or is_dotted else by_month
    readings = [by_day] if is_dotted else [by_day, by_month]
    year_first = of(with_century(first), second, last)  # impossible if the year has four digits
    possible = [dates for dates in (*readings, year_first) if not np.isnat(dates).any()]
    if not possible:
        return min(readings, key=lambda dates: np.isnat(dates).sum())
    best, *rivals = sorted(possible, key=_unevenness)
    rivals = [dates for dates in rivals if (dates != best).any()]
    if _unevenness(best) <= _MOST_UNEVEN:
        rivals = [dates for dates in rivals if _unevenness(dates) < 2 * _unevenness(best)]
    tied = [best, *rivals]
    if rivals and _is_far_fetched(year_first, tied, is_dotted):
        tied = [dates for dates in tied if dates is not year_first]
    if len(tied) == 1:
        return tied[0]
    at = int((tied[0] != tied[1]).argmax())
    advice = "Set `day_first` of read_table to true or false"
    if any(dates is year_first for dates in tied):
        advice += ", or if the year comes first, `date_format` to a pattern such as '%y-%m-%d'"
    raise DataError(f"{where} holds {texts[at].as_py()!r}, which could be {tied[0][at]} or {tied[1][at]}. {advice}.")


def shown_order(texts: pa.Array) -> bool | None:
    """Whether the day comes first, by the first date such as 31/12/2020 that can be read in one way only."""
    found = pc.extract_regex(among(texts, forms.EITHER_ORDER.fitting(texts)), r"^(?P<first>\d+)\D(?P<second>\d+)")
    first, second = (found.field(name).cast(pa.int64()).to_numpy() for name in ("first", "second"))
    tells = (first > 12) != (second > 12)
    return bool(first[tells.argmax()] > 12) if tells.any() else None


def with_clock(dates: pa.Array, hour: np.ndarray, parts: dict[str, pa.Array]) -> pa.Array:
    if not (has_clock := flags(pc.not_equal(parts["hour"], ""))).any():
        return dates
    if "half" in parts:
        half = pc.utf8_upper(parts["half"])
        hour = np.where(flags(pc.equal(half, "")), hour, hour % 12 + 12 * flags(pc.equal(half, "PM")))
    hours = pa.array([f" {hour:02}" for hour in range(100)], dates.type).take(hour)
    pieces = dates, hours, parts["rest"], pc.utf8_upper(parts["offset"]), pa.scalar("")
    return pc.if_else(has_clock, pc.binary_join_element_wise(*(piece.cast(dates.type) for piece in pieces)), dates)


def with_century(year: np.ndarray) -> np.ndarray:
    """Years of two digits form the shortest span that they can, which ends in 2049 at the latest."""
    if not (is_short := year < 100).any():
        return year
    seen = np.unique(year[is_short])
    last = seen[np.diff(np.r_[seen, seen[0] + 100]).argmax()]
    end = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - last) % 100
    return np.where(is_short, end - (last - year) % 100, year)


def tell_century(years: np.ndarray, where: str) -> None:
    """`years` are those that were written with two digits."""
    if len(np.unique(years)) == 100:
        raise DataError(f"{where}, and spans a century or more. Write years with four digits.")
    span = " to ".join(map(str, sorted({years.min(), years.max()})))
    warn(
        f"{where}, which does not tell the century. The years are read as {span}, "
        f"the shortest span that ends by {_LAST_SHORT_YEAR}. Set `date_format` to confirm it, or write four digits."
    )


def _is_far_fetched(year_first: np.ndarray, tied: list[np.ndarray], is_dotted: bool) -> bool:
    """The year seldom comes first. That order loses a tie to the ends of months, and to dates that lie closer."""
    others = [dates for dates in tied if dates is not year_first]
    span = np.ptp(year_first) * (2 if is_dotted else 1)
    return any(np.ptp(dates) < span or pd.DatetimeIndex(dates).is_month_end.all() for dates in others)


def _unevenness(dates: np.ndarray) -> float:
    steps = np.diff(np.unique(dates)).astype(float)
    return np.inf if len(steps) < 2 else steps.max() / steps.min()
