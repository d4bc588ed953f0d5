"""Tables whose time runs along the rows: a column for each date, or a row for each year and a column for each month."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tvp_models.data.files import codes, dates, forms, values, words
from tvp_models.data.files.cells import Cells, among, matches, spread, tidy
from tvp_models.data.files.kinds import DATE, EMPTY, NUMBER, SAMPLE_ROWS, WORD, kinds_of
from tvp_models.data.files.notes import columns_named, leave_out
from tvp_models.data.files.options import Options
from tvp_models.data.files.time_column import starts_with_years
from tvp_models.errors import DataError, listing, warn

_FEWEST_TIMES, _MOST_TITLES = 3, 40
_PREFIX = re.compile(r"^[XYF](?=\d{4}(?!\d))")  # for programs whose names must start with a letter


class TimeRow(NamedTuple):
    """The row `at` that position in the sample has the `times` of these `columns`."""

    at: int
    columns: np.ndarray
    times: list[str]


def find_times(cells: Cells, rows: np.ndarray, kinds: np.ndarray, options: Options) -> TimeRow | None:
    """The first row of times with numbers below, unless the rows each have a time."""
    above: list[str] = []
    for at in range(1 if options.header else min(len(kinds) - 1, _MOST_TITLES)):
        row = cells.row(rows[at])
        found, above = _times_in(at, _with_years(row, above) or row, options), row
        if found and (kinds[at + 1 :, found.columns] == NUMBER).any():
            if finer := _with_years(cells.row(rows[at + 1]), row):
                if not options.header:
                    continue
                found = _times_in(at + 1, finer, options) or found
            return found if options.across or not _runs_down(cells, rows, kinds, found) else None
        has_years = all(forms.YEAR.fits(text) for text in row if text[:1].isdigit())
        if not options.across and (kinds[at] == NUMBER).sum() >= _FEWEST_TIMES and not has_years:
            return None  # the data have begun
    return None


def turned(cells: Cells, rows: np.ndarray, found: TimeRow, options: Options, usual: str | None) -> pd.DataFrame:
    """A column for each row, after a first one with the times."""
    header, start = cells.row(rows[found.at]), found.columns[0]
    body = _rows_of_series(cells, rows[found.at], rows[found.at + 1 :], found.columns)
    labels = np.setdiff1d(np.arange(max(len(header), start)), found.columns).tolist()
    worded = [at for at in labels if WORD in kinds_of(cells.column(at, body[:SAMPLE_ROWS]))]
    if others := [header[at] for at in labels if at > start and header[at] and at not in worded]:
        leave_out(f"The times run along the rows, which leaves out the {columns_named(others)}.")
    names = _series_names(cells, body, worded, [at for at in labels if at < start])
    series = _series(names, *cells.block(body, found.columns), options, usual)
    times = pd.Series(found.times, name=_time_name(header[:start], names, options))
    is_number = times.str.fullmatch(r"\d+(?:\.\d+)?").all() and not options.pattern
    return pd.concat([pd.to_numeric(times) if is_number else times, series], axis=1)


def stacked(frame: pd.DataFrame, is_asked: bool) -> tuple[pd.DataFrame, tuple[str, str]] | None:
    """For a row of months or quarters in each year: one row for each of those, and the columns of its time."""
    periods = [name for name in frame if forms.is_part_of_year(name) and (len(name) > 2 or "q" in name.lower())]
    monthly = [name for name in periods if words.is_month(name)]
    numbered = [name for name in frame if name.isdecimal()]
    if is_numbered := not periods and list(map(int, numbered)) == list(range(1, 13)):
        monthly = numbered
    periods = monthly if len(monthly) >= _FEWEST_TIMES else periods
    if len(periods) < 4:
        return None
    keys = frame.columns[: frame.columns.get_loc(periods[0])].tolist()
    years = [name for name in keys if starts_with_years(frame[name])]
    has_dates = any(forms.is_date(str(entry)) for entry in frame.iloc[0])
    if not years or (has_dates and words.unit_of(years[0]) != "year"):
        return None
    if is_numbered and not is_asked:
        warn("Each year has the columns 1 to 12. Set `across` to true if they are its months, and to false if not.")
        return None
    if others := [name for name in frame if name not in (*keys, *periods)]:
        leave_out(f"Each year's row is read as its periods, which leaves out the {columns_named(others)}.")
    part, value = (name + "_" * (name in keys) for name in ("month" if periods is monthly else "period", "value"))
    entries = pd.Series(frame[periods].to_numpy().ravel()).infer_objects()
    long = frame[keys].iloc[np.repeat(np.arange(len(frame)), len(periods))].reset_index(drop=True)
    long[part] = periods * len(frame)
    long[value] = entries.map(str, na_action="ignore") if entries.dtype == object else entries
    return long, (years[0], part)


def without_empty_ends(frame: pd.DataFrame) -> pd.DataFrame:
    """The first and the last year's row have cells for periods that the series does not reach."""
    seen = frame.index[frame.iloc[:, -1].notna()]
    return frame[(frame.index >= seen.min()) & (frame.index <= seen.max())] if len(seen) else frame


def _times_in(at: int, row: list[str], options: Options) -> TimeRow | None:
    fewest = 2 if options.across else _FEWEST_TIMES
    if sum(any(map(str.isdigit, text)) for text in row) < fewest:
        return None
    row = [_PREFIX.sub("", text) for text in row]
    texts = pa.array(row, pa.large_string())
    if options.pattern:
        is_time = np.asarray(dates.strptime(texts, options.pattern).notna())
    else:
        is_time = forms.are_dates(texts) | forms.YEAR.fitting(texts) | matches(texts, codes.SPELLING)
    times = [row[column] for column in np.flatnonzero(is_time)]
    if len(set(times)) < max(fewest, 0.9 * len(times)):
        return None
    if not options.across and not options.pattern and matches(among(texts, is_time), codes.SPELLING).all():
        spelled = pd.to_numeric(pd.Series(times))
        decoded = codes.decoded(spelled)
        if not codes.is_steady(pd.Index(spelled) if decoded is None else decoded):
            return None
    return TimeRow(at, np.flatnonzero(is_time), times)


def _with_years(row: list[str], above: list[str]) -> list[str] | None:
    """If it has months or quarters, and the row above has their years."""
    if not any(map(forms.YEAR.fits, above)) or len(parts := set(filter(forms.is_part_of_year, set(row)))) < 3:
        return None
    years = spread(above + [""] * (len(row) - len(above)))
    return [f"{year} {text}" if text in parts else text for year, text in zip(years, row, strict=False)]


def _runs_down(cells: Cells, rows: np.ndarray, kinds: np.ndarray, found: TimeRow) -> bool:
    """As in a table of vintages, or where the row of times is one of the data."""
    header, below = cells.row(rows[found.at]), rows[found.at + 1 : len(kinds)]
    first = int((kinds != EMPTY).any(0).argmax())
    if first == found.columns[0]:
        has_names_above = (kinds[: found.at, found.columns[-1]] != EMPTY).any()  # a mere title is shorter
        return bool(has_names_above or (kinds[found.at + 1 :, first] == DATE).any())
    for at in range(first, found.columns[0]):
        texts = cells.column(at, below)
        are_times = forms.are_dates(texts) | matches(texts, codes.SPELLING)
        is_named = words.is_time(header[at]) or (at == first and not words.is_aside(header[at]))
        is_dated = forms.are_dates(texts).mean() > 0.5 or words.is_time(header[at]) or not header[at]
        if kinds[found.at, at] == NUMBER or (is_named and is_dated and are_times.mean() > 0.5):
            return True
    return False


def _rows_of_series(cells: Cells, header: int, body: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Those with a number in the `columns`, up to the next row of times."""
    entries = cells.block(body, columns)[0].dictionary_encode()
    kinds = kinds_of(entries.dictionary)[entries.indices.to_numpy()].reshape(len(body), -1)
    is_kept = (kinds == NUMBER).any(1)
    repeats = [matches(cells.column(at, body), re.escape(cells.row(header)[at])) for at in columns[:2]]
    has_times = np.all(repeats, axis=0) | ((kinds == DATE).mean(1) > 0.5)
    has_times[: is_kept.argmax()] = False
    if has_times.any():
        end = has_times.argmax()
        is_kept[end:] = False
        leave_out(f"Line {cells.lines[body[end]]} starts another table, which is left out. Set `header` to read it.")
    if not is_kept.any():
        raise DataError(f"It has no numbers below the times in line {cells.lines[header]}.")
    if len(empty := body[~is_kept & (body < body[is_kept][-1])]):
        leave_out(f"Rows without a number are left out: lines {listing(cells.lines[empty], 3)}.")
    return body[is_kept]


def _series_names(cells: Cells, rows: np.ndarray, worded: list[int], leading: list[int]) -> list[str]:
    """The first of the `worded` columns that tells all rows apart; or else as many labels as it takes."""
    labels = {at: list(map(tidy, cells.column(at, rows).to_pylist())) for at in (*worded, *leading)}
    names = next((labels[at] for at in worded if len(set(labels[at]) - {""}) == len(rows)), [""] * len(rows))
    # A group's label may be written only once.
    groups = [np.where(np.array(label) == "", spread(label), "").tolist() for label in labels.values()]
    for label in (*labels.values(), *groups):
        longer = [f"{name}, {text}".strip(", ") for name, text in zip(names, label, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} (line {line})" if name else f"line {line}"
        for name, line in zip(names, cells.lines[rows], strict=True)
    ]


def _series(names: list[str], texts: pa.Array, stored: np.ndarray, options: Options, usual: str | None) -> pd.DataFrame:
    """At one go where all cells are numbers in one unit, since there may be thousands of series."""
    size, whole = len(texts) // len(names), values.Column.of("values", texts, stored, options.missing_codes)
    if not whole.odd.any() and not whole.having(".*%.*").any():
        (numbers,) = values.convert([whole], options.decimal, usual, ["values"]).values()
        return pd.DataFrame(numbers.to_numpy().reshape(len(names), size).T, columns=names)
    spans = dict(zip(names, np.arange(len(texts)).reshape(-1, size), strict=True))  # Arrow 16 garbles slices of text
    columns = [
        values.Column.of(name, texts.take(span), stored[span], options.missing_codes) for name, span in spans.items()
    ]
    return pd.DataFrame(values.convert(columns, options.decimal, usual, ()))


def _time_name(corner: list[str], names: list[str], options: Options) -> str:
    r"""Eurostat writes it after the labels' names: geo\TIME_PERIOD."""
    written = [text.rpartition("\\")[2] for text in corner]
    name = options.time[0] if options.time else next(filter(words.is_time, written), "time")
    return name + "_" * (name in names)
