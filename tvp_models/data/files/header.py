"""The names of a table's columns, among the rows above its data."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tvp_models.data.files import words
from tvp_models.data.files.cells import Cells
from tvp_models.data.files.kinds import EMPTY, MISSING, VALUES, WORD, Pattern
from tvp_models.errors import DataError

# What a publisher writes at the start of a row that describes the series.
_METADATA = re.compile(
    r"(?:pre ?)?units?(?: multiplier)?|einheit|unite|dimension|multiplier|currency|decimals|dezimalstellen|frequency"
    r"|source|quelle|stand vom|last updated?(?: date)?|derniere mise a jour|next release|(?:important )?notes?"
    r"|comments?(?: \(.*)?|bemerkung.*|time format code|format der zeitangabe|category|kategorie|transform|factors"
    r"|collection|period\\unit"
)


def find_header(cells: Cells, rows: np.ndarray, sample: np.ndarray, pattern: Pattern) -> int:
    """Above the data, the row that names most of their columns; of equals, one that names a time, or the lowest."""
    is_named = np.isin(sample, (MISSING, WORD, *VALUES)) & pattern.used
    named = is_named.sum(1)
    if pattern.kinds[pattern.lead] == WORD:
        return int(named.argmax())
    is_data = pattern.is_data(sample)
    starts_data = is_data & np.r_[is_data[1:], True]
    start = int(starts_data.argmax() if starts_data.any() else is_data.argmax())
    names_values = np.delete(is_named, pattern.lead, axis=1).sum(1)

    def merit(at: int) -> tuple[int, ...]:
        row = cells.row(rows[at])
        spelled = {text for text, counts in zip(row, (sample[at] == WORD) & pattern.used, strict=False) if counts}
        follows_data = bool((is_data[:at] & (named[:at] >= named[at])).any())
        is_metadata = pattern.is_timed and describes(row, pattern) and not follows_data
        width = names_values[at] if pattern.is_timed else named[at]
        names_time, all_words = any(map(words.is_time, spelled)), (sample[at] == WORD).sum()
        return width, not is_metadata, named[at], len(spelled), not follows_data, names_time, all_words, at

    if candidates := np.flatnonzero(~is_data[:start]).tolist():
        return max(candidates, key=merit)
    # pandas numbers the columns that have no names, and leaves its index without one.
    first = cells.row(rows[0])
    if sample[0, pattern.lead] in (EMPTY, MISSING) or first == [str(number) for number in range(len(first))]:
        return 0
    raise DataError(
        f"Line {cells.lines[rows[0]]} holds data, with no names above it. Add a line of names, or set `header` to "
        "the line that has them. If that line holds times, set `across`."
    )


def describes(row: list[str], pattern: Pattern) -> bool:
    return bool(_METADATA.fullmatch(words.plain(_cell(row, pattern.lead))))


def joined_names(
    cells: Cells, header: int, above: Sequence[int], below: Sequence[int], pattern: Pattern
) -> tuple[list[str], list[int]]:
    """Names that repeat take on those of the rows `above` and `below` the header. Also returns the rows so used."""
    names, used = cells.row(header), list[int]()
    for row in (*above[::-1], *below):
        counts = Counter(filter(None, names))
        if len(counts) == counts.total():
            break
        if not any((others := cells.row(row))[1:]):  # a title
            continue
        others = spread([_cell(others, at) for at in range(len(names))])
        pairs = zip(others, names, strict=True) if row < header else zip(names, others, strict=True)
        longer = [" ".join(pair).strip() if counts[name] > 1 else name for name, pair in zip(names, pairs, strict=True)]
        if len(set(longer)) > len(set(names)):
            names, used = longer, [*used, row]
    for row in (*used, *below):  # the name of the time may stand in another row
        others = cells.row(row)
        is_alone = sum(map(bool, others)) == 1
        if (
            (is_alone or row in used)
            and words.is_time(name := _cell(others, pattern.lead))
            and pattern.lead < len(names)
        ):
            names[pattern.lead], used = name, [*used, row]
    return names, used


def spread(row: list[str]) -> list[str]:
    """A merged cell holds its text in its first column alone."""
    before = ""
    return [before := text or before for text in row]


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""
