"""The time as a frame's index: what the entries of its columns mean."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from tvp_models.data.columns import loose_matches
from tvp_models.data.files import codes, dates, days, forms, parts, words, years, zones
from tvp_models.data.files.dates import Times
from tvp_models.data.files.options import EPI_WEEKS, FISCAL_START, STATA_DAYS, Options
from tvp_models.errors import DataError, TVPWarning, collecting, listing, suggestion

_SAMPLE_ROWS = 20


def named(time: str, names: list[str]) -> str:
    if len(found := loose_matches(time, names)) > 1:
        raise DataError(f"The time column {time!r} could be {listing(map(repr, found))}. Spell it as the file does.")
    if not found:
        raise DataError(f"It has no time column {time!r}. {suggestion(time, names)}")
    return found[0]


def holds_dates(column: pd.Series) -> bool:
    """A mistyped first date is to be refused like any other, so most of the first entries will do."""
    if column.dtype.kind not in "OM" or not len(sample := _sample(column)):
        return False
    if not isinstance(sample[0], str):
        return hasattr(sample[0], "year")
    texts = [str(text).strip() for text in sample]
    return forms.is_date(texts[0]) or sum(map(forms.is_date, texts)) > len(texts) / 2


def spells_years(column: pd.Series) -> bool:
    """Text that starts with years: some have a footnote's mark, or quarters and months follow them."""
    return is_text(column) and sum(forms.YEAR.fits(str(text)) for text in _sample(column)) > len(_sample(column)) / 2


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and any(isinstance(entry, str) for entry in _sample(column)[:1])


def times_in(frame: pd.DataFrame, names: Sequence[str], options: Options, written: Mapping[str, pa.Array]) -> Times:
    """`written` has the cells of those columns that have since become numbers."""
    where = f"The time column {names[0]!r}" if len(names) == 1 else f"The time in {listing(map(repr, names))}"
    if options.pattern:
        for name in names:
            _refuse_empty(frame[name], where)
        texts = [written[name] if name in written else dates.as_arrow(frame[name]) for name in names]
        return dates.by_pattern(parts.joined(texts), options.pattern, where)
    if not options.date_format and re.search(r"\b(?:epi|mmwr)", words.plain(" ".join(names))):
        options = replace(options, date_format=EPI_WEEKS)
    first, *rest = parts.in_order(frame, names) if len(names) > 1 else names
    if rest and (starts := parts.first_years(frame[first])) is not None:
        options = replace(options, date_format=FISCAL_START)
        times = parts.of_year(starts, frame[rest.pop(0)], where, options)
    elif rest and (codes.holds_years(frame[first]) or spells_years(frame[first])):
        times = parts.of_year(frame[first], frame[rest.pop(0)], where, options)
    else:
        times = _of_column(frame, first, options, where)
    times = Times(years.in_calendar_years(times.index, options.date_format, where), times.kept)
    units = iter(("hour", "minute"))
    for name in rest:
        unit = "day" if isinstance(times.index, pd.PeriodIndex) else next(units, "minute")
        times = parts.refined(times, frame[name], unit, where)
    return times


def indexed(frame: pd.DataFrame, names: Sequence[str], times: Times, options: Options) -> pd.DataFrame:
    """A column that holds a whole date becomes the index, and the parts of a time stay as columns too."""
    is_dated = holds_dates(frame[names[0]]) and parts.first_years(frame[names[0]]) is None
    whole = names[0] if len(names) == 1 or is_dated else None
    is_serial = whole and isinstance(times.index, pd.DatetimeIndex) and codes.may_be_serial(frame[whole])
    zone = options.time_zone or zones.named_in(f"{names[0]} {frame[names[0]].iloc[0]}", times.index)
    frame = with_iso_dates(frame, options, whole)
    frame = frame.drop(columns=[whole] if whole else [])
    frame = (frame if times.kept.all() else frame[times.kept]).set_axis(times.index.rename(whole or _joined(names)))
    for name, other in frame.items() if is_serial else ():
        if not other.hasnans and codes.is_surely_serial(other):
            frame[name] = codes.from_serial(other).astype(str)
    return zones.in_zone(frame, zone, names) if zone else frame


def _joined(names: Sequence[str]) -> str:
    return "time" if any(name.startswith("Unnamed: ") for name in names) else "_".join(names)


def with_iso_dates(frame: pd.DataFrame, options: Options, time: str | None = None) -> pd.DataFrame:
    """Other columns of dates, such as vintages, stay text, in the form that a clean file gives them."""
    for name, column in frame.items():
        if name != time and is_text(column) and holds_dates(column):
            spelled = column.dropna().unique()
            # What is not plainly a date stays as it is written.
            with contextlib.suppress(DataError), collecting(doubts := list[TVPWarning]()):
                iso = dates.in_iso_form(dates.as_arrow(pd.Index(spelled)), _with_order(frame, str(name), options))
                if iso and not doubts and iso != list(spelled):
                    frame[name] = column.map(dict(zip(spelled, iso, strict=True)))
    return frame


def _of_column(frame: pd.DataFrame, name: str, options: Options, where: str) -> Times:
    _refuse_empty(column := frame[name], where)
    if is_text(column):
        return dates.read(dates.as_arrow(column), where, _with_order(frame, name, options))
    if options.date_format == STATA_DAYS:
        return Times.of_all(codes.from_serial(column, codes.STATA))
    if not options.serial_dates and (decoded := codes.decoded(column, options)) is not None:
        return Times.of_all(decoded)
    if options.serial_dates or (options.serial_dates is None and codes.is_surely_serial(column)):
        return Times.of_all(codes.from_serial(column))
    if options.serial_dates is None and codes.may_be_serial(column):
        in_excel, in_stata = (codes.from_serial(column[:1], origin)[0].date() for origin in (codes.EXCEL, codes.STATA))
        raise DataError(
            f"{where} holds {column.iloc[0]:.15g}, which may be a count, Excel's number for {in_excel}, or Stata's for "
            f"{in_stata}. Set `serial_dates` to false for a count or true for Excel, "
            f"or `date_format` to {STATA_DAYS!r}."
        )
    if codes.holds_years(column):
        return Times.of_all(pd.Index(column.astype("int64")))
    periods = None if options.time else codes.from_decimal_years(column)
    return Times.of_all(pd.Index(column) if periods is None else periods)


def _refuse_empty(column: pd.Series, where: str) -> None:
    if column.hasnans:
        raise DataError(f"{where} is empty in row {column.isna().argmax() + 1}. Every row needs its time.")


def _with_order(frame: pd.DataFrame, name: str, options: Options) -> Options:
    """A column that does not show whether its days come first follows the others, if those agree."""
    if options.day_first is not None or not forms.EITHER_ORDER.fits(str(_sample(frame[name])[0])):
        return options
    dated = [other for other, column in frame.items() if is_text(column) and holds_dates(column)]
    if dated == [name]:
        return options
    shown = {other: days.shown_order(dates.as_arrow(frame[other].dropna().drop_duplicates())) for other in dated}
    orders = set(shown.values()) - {None}
    return replace(options, day_first=orders.pop()) if len(orders) == 1 and shown.get(name) is None else options


def _sample(column: pd.Series) -> list[object]:
    head = column.iloc[:_SAMPLE_ROWS]
    return (column.dropna().iloc[:_SAMPLE_ROWS] if head.hasnans else head).tolist()


def called_time(frame: pd.DataFrame, dated: Sequence[object]) -> object:
    """The only column whose name says that it is the time, if it holds dates or years."""
    if len(called := [name for name in frame if words.is_time(name)]) != 1:
        return None
    if dated:
        return called[0] if called[0] in dated else None
    # Years that repeat without a column that names the series are only a part of the date.
    is_key = frame[called[0]].is_unique or any(is_text(column) for _, column in frame.items())
    return called[0] if is_key and codes.holds_years(frame[called[0]]) else None
