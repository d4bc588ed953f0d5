"""Finding the table and its names among titles, notes, totals, empty rows and further tables."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from tvp_models.data.files import forms, words
from tvp_models.data.files.cells import Cells, matches, spread
from tvp_models.data.files.kinds import BLANKS, MISSING, SAMPLE_ROWS, SIGN, VALUES, WORD, Pattern
from tvp_models.data.files.notes import leave_out
from tvp_models.errors import DataError

_TOTAL = re.compile(words.TOTAL, re.IGNORECASE)
_SUBTOTAL = rf"(?i:(?:\d{{4}} )?(?:{words.TOTAL})(?: \d{{4}})?)"
# What a publisher writes at the start of a row that describes the series.
_METADATA = re.compile(
    r"(?:pre ?)?units?(?: multiplier)?|einheit|unite|dimension|multiplier|currency|decimals|dezimalstellen|frequency"
    r"|source|quelle|stand vom|last updated?(?: date)?|derniere mise a jour|next release|(?:important )?notes?"
    r"|comments?(?: \(.*)?|bemerkung.*|time format code|format der zeitangabe|category|kategorie|transform|factors"
    r"|collection|period\\unit"
)


class Table(NamedTuple):
    header: int
    names: list[str]
    rows: np.ndarray


def rows_from(cells: Cells, header: int | None) -> np.ndarray:
    """Those that are not empty, from the line `header` on."""
    rows = cells.filled_rows()
    if not len(rows):
        raise DataError("It is empty.")
    if header is not None and header not in cells.lines[rows]:
        raise DataError(f"Line {header} is empty or past the end. Set `header` to the line with the names.")
    return rows if header is None else rows[cells.lines[rows] >= header]


def find_table(cells: Cells, rows: np.ndarray, kinds: np.ndarray, starts_with_names: bool) -> Table:
    """`kinds` are those in the first of the `rows`."""
    pattern = Pattern.of(cells, rows[: len(kinds)], kinds)
    sample = pattern.sample(cells, rows[: len(kinds)], kinds)
    top = 0 if starts_with_names else _find_header(cells, rows, sample, pattern)
    header, body, sample = int(rows[top]), rows[top + 1 :], sample[top + 1 :]
    names = cells.row(header)
    if len(body) and pattern.kinds[pattern.lead] != WORD:
        extras, body = np.split(body, [_rows_before_data(cells, body, sample, pattern)])
        names, used = _joined_names(cells, header, rows[:top].tolist(), extras.tolist(), pattern.lead)
        # Units under the names of the values alone are no surprise.
        is_told = (sample[:, pattern.lead] == WORD) | pattern.has_numbers(sample)
        _tell(cells, np.setdiff1d(extras[is_told[: len(extras)]], used), ", below the names, is no observation")
        body = _without_other_tables(cells, header, body, pattern)
        body = _without_notes(cells, body, pattern)
        body = _without_last_total(cells, body, pattern)
    if not len(body):
        raise DataError("It has no rows below its header.")
    return Table(header, names, _with_empty_cells(cells, body) if pattern.used.sum() == 1 else body)


def _find_header(cells: Cells, rows: np.ndarray, sample: np.ndarray, pattern: Pattern) -> int:
    """Above the data, the row that names most of their columns; of equals, one that names a time, or the lowest."""
    is_named = np.isin(sample, (MISSING, WORD, *VALUES)) & pattern.used
    named = is_named.sum(1)
    if pattern.kinds[pattern.lead] == WORD:
        return int(named.argmax())
    is_data = pattern.is_data(sample)
    starts_data = is_data & np.r_[is_data[1:], True]
    start = int(starts_data.argmax() if starts_data.any() else is_data.argmax())
    named_values = named - (is_named[:, pattern.lead] & pattern.is_timed)

    def merit(at: int) -> tuple[int, ...]:
        row, is_word = cells.row(rows[at]), sample[at] == WORD
        names = set(itertools.compress(row, is_word & pattern.used))
        follows_data = (is_data[:at] & (named[:at] >= named[at])).any()
        is_metadata = pattern.is_timed and _is_metadata(_cell(row, pattern.lead)) and not follows_data
        has_time = any(map(words.is_time, names))
        return named_values[at], not is_metadata, named[at], len(names), not follows_data, has_time, is_word.sum(), at

    if candidates := np.flatnonzero(~is_data[:start]).tolist():
        return max(candidates, key=merit)
    # pandas numbers the columns that have no names, and leaves its index without one.
    first = cells.row(rows[0])
    if sample[0, pattern.lead] in BLANKS or first == [str(number) for number in range(len(first))]:
        return 0
    raise DataError(
        f"Line {cells.lines[rows[0]]} holds data, with no names above it. Add a line of names, or set `header` to "
        "the line that has them. If that line holds times, set `across`."
    )


def _joined_names(
    cells: Cells, header: int, above: list[int], below: list[int], lead: int
) -> tuple[list[str], list[int]]:
    """Names that repeat take on those of the rows `above` and `below` the header. Also returns the rows so used."""
    names, used = cells.row(header), list[int]()
    for row in (*above[::-1], *below):
        counts, others = Counter(filter(None, names)), cells.row(row)
        if not any(others[1:]):  # a title
            continue
        others = spread([_cell(others, at) for at in range(len(names))])
        pairs = zip(others, names, strict=True) if row < header else zip(names, others, strict=True)
        longer = [" ".join(pair).strip() if counts[name] > 1 else name for name, pair in zip(names, pairs, strict=True)]
        if len(set(longer)) > len(set(names)):
            names, used = longer, [*used, row]
    for row in (*used, *below):  # the name of the time may stand in another row
        others = cells.row(row)
        holds_names = row in used or sum(map(bool, others)) == 1
        if holds_names and lead < len(names) and words.is_time(_cell(others, lead)):
            names[lead], used = others[lead], [*used, row]
    return names, used


def _with_empty_cells(cells: Cells, body: np.ndarray) -> np.ndarray:
    """An empty cell in a lone column is a missing value: without it, the later ones would move up in time."""
    body = np.arange(body[0], body[-1] + 1)
    is_blank = cells.widths[body] == 0
    if is_blank.any() and not is_blank[1::2].all():  # some programs follow every line with a blank one
        leave_out(
            f"Line {cells.lines[body[is_blank.argmax()]]} is blank and left out, as are any others. "
            "If it is a missing value, write NA there."
        )
    return body[~is_blank]


def _rows_before_data(cells: Cells, body: np.ndarray, sample: np.ndarray, pattern: Pattern) -> int:
    """Units, descriptions, codes of transformations or a total may stand between the names and the data."""
    has_text = np.isin(sample[:, pattern.kinds != WORD], (SIGN, WORD)).any(1)
    is_extra = np.asarray(has_text & ~np.isin(sample, VALUES).any(1))
    if pattern.is_timed and (is_led := pattern.is_led(sample)).any():
        first = int(is_led.argmax())
        lacks_time = pattern.lacks_lead(sample) & pattern.has_numbers(sample)
        # Where later rows lack it too, the lead is not the time of each.
        may_be_total = lacks_time[:first].sum() < 3 and is_led[first:].mean() > 0.7 and first < is_led.sum()
        for at, lead in enumerate(cells.column(pattern.lead, body[:first]).to_pylist()):
            is_mistyped = re.search(r"\d", lead) and not _is_metadata(lead)
            is_extra[at] |= may_be_total if lacks_time[at] else not is_mistyped
    return int(is_extra.argmin()) if len(is_extra) else 0


def _without_other_tables(cells: Cells, header: int, body: np.ndarray, pattern: Pattern) -> np.ndarray:
    """A row of words ends the table, unless the same table goes on below it."""
    lead = cells.column(pattern.lead, body)
    is_led = matches(lead, r"\d[\d.]*") | forms.are_dates(lead)
    is_extra = np.zeros(len(body), bool)
    if is_led.all() or not pattern.values.any():
        return body
    first_values = cells.column(int(pattern.values.argmax()), body)
    is_bare = ~is_led & ~matches(first_values, r"[^\pL]*\d[^\pL]*")
    if not pattern.is_timed:  # its lead holds values, which may be words
        is_bare &= np.r_[False, np.diff(body) > 1]
    sample = pattern.sample(cells, body[is_bare])
    is_bare[is_bare] = ~pattern.is_data(sample) & ~pattern.has_numbers(sample)
    seen = lead.dictionary_encode().indices.to_numpy()
    is_new = seen > np.maximum.accumulate(np.r_[-1, seen[:-1]])
    led, end, names = np.flatnonzero(is_led), len(body), cells.row(header)
    for at in np.flatnonzero(is_bare).tolist():
        row, place = cells.row(body[at]), int(np.searchsorted(led, at))
        if 0 < place < len(led):
            before, after = led[place - 1], led[place]
            is_alike = len(lead[before].as_py()) == len(lead[after].as_py()) and is_new[after]
            repeats_names = row == names and (is_alike or body[at] == body[before] + 1)
            if repeats_names or (is_alike and sum(map(bool, row)) == 1):
                is_extra[at] = True
                continue
        rest = pattern.sample(cells, body[at : at + SAMPLE_ROWS])
        rest = rest[pattern.has_numbers(rest)]
        if len(rest) > 1 or pattern.is_led(rest).any():
            end = at
            leave_out(f"Line {cells.lines[body[at]]} starts another table, which is left out. Set `header` to read it.")
        break
    is_last = np.arange(len(body)) > led.max(initial=-1)  # where a plain total is no surprise
    is_extra |= matches(lead, _SUBTOTAL) & (~is_last | matches(lead, r".*\d.*")) & pattern.is_timed
    _tell(cells, body[:end][is_extra[:end]], ", among the data, is no observation")
    return body[:end][~is_extra[:end]]


def _without_notes(cells: Cells, body: np.ndarray, pattern: Pattern) -> np.ndarray:
    tail = body[-SAMPLE_ROWS:]
    sample = pattern.sample(cells, tail)
    is_data, has_numbers = pattern.is_data(sample), pattern.has_numbers(sample)
    if not is_data.any():
        return body
    end = _end_of_data(cells, tail, sample, pattern)
    keys = {text for row in tail[:end] for text in cells.row(row)} if end < len(tail) else set()
    shapes = set(map(_shape, keys))
    doubtful: list[int] = []
    for at in range(end, len(tail)):
        texts, kinds = cells.row(tail[at]), sample[at]
        # A mistyped date is to be refused, not dropped, and a row of known categories only lacks its values.
        lead = _shape(_cell(texts, pattern.lead))
        is_mistyped = has_numbers[at] and (lead.startswith("0") or ("0" in lead and lead in shapes))
        if is_mistyped or (set(texts) - {""} <= keys and kinds[pattern.lead] in BLANKS):
            end, doubtful = at + 1, []
        elif (has_numbers[at] or (is_data[at] and WORD not in kinds)) and not any(map(_TOTAL.fullmatch, texts)):
            doubtful.append(tail[at])
    _tell(cells, np.array(doubtful), " is taken for a note below the data")
    return body[: len(body) - len(tail) + end]


def _without_last_total(cells: Cells, body: np.ndarray, pattern: Pattern) -> np.ndarray:
    """One that has no label: alone among the rows, it lacks a time."""
    has_time = ~matches(cells.column(pattern.lead, body[-SAMPLE_ROWS:]), "")
    if not pattern.is_timed or len(body) < 4 or not has_time[:-1].all() or any(cells.row(body[-1])[: pattern.lead + 1]):
        return body
    _tell(cells, body[-1:], " has no time, is taken for a total")
    return body[:-1]


def _end_of_data(cells: Cells, rows: np.ndarray, sample: np.ndarray, pattern: Pattern) -> int:
    """Rows without values may be future dates. Set off from the rest, they are a footnote or the day of an export."""
    is_data = pattern.is_data(sample)
    end = len(rows) - int(is_data[::-1].argmax())
    values = sample[:, (pattern.kinds != WORD) & (np.arange(len(pattern.kinds)) != pattern.lead)]
    is_full = is_data & np.isin(values, VALUES).any(1)
    if not is_full.any():
        return end
    widths = cells.widths[rows]
    for at in range(len(rows) - int(is_full[::-1].argmax()), end):
        is_set_off = rows[at] > rows[at - 1] + 1
        if not is_data[at] or (is_set_off and (WORD in values[at] or widths[at] < widths[at - 1])):
            return at
    return end


def _tell(cells: Cells, rows: np.ndarray, reason: str) -> None:
    if len(rows):
        shown = ", ".join(filter(None, cells.row(rows[0])))[:60]
        more = f", as {'is' if len(rows) == 2 else 'are'} {len(rows) - 1:,} more" if len(rows) > 1 else ""
        leave_out(f"Line {cells.lines[rows[0]]}{reason} and is left out{more}: {shown!r}.")


def _is_metadata(label: str) -> bool:
    return bool(_METADATA.fullmatch(words.plain(label)))


def _shape(text: str) -> str:
    return re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", text))


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""
