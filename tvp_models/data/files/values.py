"""What each column holds: numbers, truth values or text. It is decided once, by most of the cells.

Numbers that stand for a missing value, such as -99.99, are taken out afterwards, once the time is known.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import codes, forms, numbers, words
from tvp_models.data.files.cells import among, first, flags, matches
from tvp_models.data.files.notes import columns_named
from tvp_models.errors import DataError, warn

_ALSO_WORDS = ["NA", "na", "ND", "None"]  # Namibia, North Dakota
_NO_WORD = rf"[^\pL\pN]+|\(\pL\pL?\)|{numbers.ERROR}"
_NOTES = {
    rf".*[\d%]{numbers.FLAG}": "Such marks are taken for notes, like Eurostat's flags, and left out.",
    "<.*": "A value below a bound is read as half of it. To leave it out, set `missing` to it.",
}
_NINES = re.compile(r"-99+(?:\.9+)?|999+(?:\.9+)?")
_IN_A_TITLE = re.compile(r"(?<![\w.])-99+(?:\.9+)?(?!\.?\d)")
_SPREADS = 3  # how far a code that occurs once lies from the other values, in their interquartile ranges


@dataclass(frozen=True)
class Column:
    """Attributes:
    written: the cells as they stand.
    bare: the same without units, with a plain minus, and null where they are missing.
    fits: for each decimal mark, the cells that are numbers under it.
    stored: the cells whose point is known to be a decimal point.
    is_plain: whether the cells are bare as they stand.
    """

    name: str
    written: pa.Array
    bare: pa.Array
    fits: dict[str, np.ndarray]
    stored: np.ndarray
    is_plain: bool

    @classmethod
    def of(cls, name: str, written: pa.Array, stored: np.ndarray, missing: Sequence[str | float]) -> "Column":
        if missing:
            spellings = [f"{code}".removesuffix(".0") + sign for code in missing for sign in ("%", " %")]
            given = pa.array(spellings + [code for code in missing if isinstance(code, str)], written.type)
            given = among(given, ~matches(given, r"-?\d+(?:\.\d+)?"))  # the time may hold these too, so they wait
            written = pc.if_else(pc.is_in(written, given), "", written)
        bare = pc.if_else(numbers.is_missing(written), None, written)
        fits = _fits(bare, stored)
        is_plain = (fits["."] | fits[","]).sum() == len(bare) - bare.null_count or forms.are_dates(bare[:20]).all()
        if not is_plain:
            bare = _without_units(bare)
            fits = _fits(bare, stored)
        return cls(name, written, bare, fits, stored, bool(is_plain))

    @property
    def numeric(self) -> np.ndarray:
        return self.fits["."] | self.fits[","]

    @property
    def odd(self) -> np.ndarray:
        """The cells that are neither numbers nor missing."""
        return flags(self.bare.is_valid()) & ~self.numeric

    @property
    def proofs(self) -> dict[str, str]:
        """For each decimal mark, a cell that is a number under it alone."""
        only = {".": self.fits["."] & ~self.fits[","], ",": self.fits[","] & ~self.fits["."]}
        return {mark: self.first(cells) for mark, cells in only.items() if cells.any()}

    def first(self, cells: np.ndarray) -> str:
        return first(self.written, cells)

    def having(self, pattern: str) -> np.ndarray:
        """The numbers that are written with more than digits, and fit this pattern."""
        return np.zeros_like(self.stored) if self.is_plain else matches(self.written, pattern) & self.numeric


def convert(
    columns: list[Column], decimal: str | None, usual: str | None, time: Collection[str]
) -> dict[str, pd.Series]:
    """`usual` is the decimal mark of this kind of file, and `time` has the columns that are known to hold it."""
    numeric = {column.name: column for column in columns if _holds_numbers(column, column.name in time)}
    proven = {mark for name, column in numeric.items() if not words.is_time(name) for mark in column.proofs}
    if proven or any(forms.DOTTED.fits(column.written[0].as_py()) for column in columns):
        usual = None  # who writes 31.12.2020 may well write 1.234 for a thousand
    converted = {
        name: _numbers(column, _decimal_mark(column, decimal, proven, usual)) for name, column in numeric.items()
    }
    for pattern, meaning in _NOTES.items():
        _tell([(column, column.having(pattern)) for column in numeric.values()], meaning)
    odd = [(column, column.odd) for column in numeric.values()]
    _tell(odd, "Such entries are read as missing. Correct them, or list them in `missing`.")
    return {column.name: converted[column.name] if column.name in numeric else _text(column) for column in columns}


def without_na(frame: pd.DataFrame) -> pd.DataFrame:
    """Among words, NA is how R writes a missing one. Among codes, or in a long table, it names a series."""
    if frame.index.has_duplicates:
        return frame
    for name, column in frame.items():
        has_na = column.dtype.kind == "O" and column.isin(["NA"]).any()
        if has_na and not column.dropna().str.fullmatch("[A-Z][A-Z0-9_]*").all():
            frame[name] = column.mask(column == "NA")
    return frame


def without_given(frame: pd.DataFrame, missing: Sequence[str | float], time: Collection[str]) -> pd.DataFrame:
    spelled = pd.Series([str(code).replace(",", ".").replace("−", "-") for code in missing], dtype=object)
    given = [float(code) for code in spelled[pd.to_numeric(spelled, errors="coerce").notna()]]
    in_single_precision = [float(np.float32(code)) for code in given if abs(code) < float(np.finfo(np.float32).max)]
    return _masked(frame, dict.fromkeys(_numeric_columns(frame, time), given + in_single_precision))


def without_nines(frame: pd.DataFrame, titles: Iterable[str], time: Collection[str]) -> pd.DataFrame:
    """Negative nines are missing if one of the `titles` mentions them, or if they stand out and recur."""
    declared = [float(code) for title in titles for code in _IN_A_TITLE.findall(title)]
    suspects: dict[float, list[Hashable]] = defaultdict(list)
    for name, values in _numeric_columns(frame, time).items():
        values = values[~np.isnan(values)]
        for code in {*np.intersect1d(declared, values), *_outlying_nines(values, -1), *_outlying_nines(values, 1)}:
            suspects[code].append(name)
    recurring = [code for code, names in suspects.items() if (frame[names] == code).sum().sum() > 1]
    sure = [code for code in suspects if code in declared or (code < 0 and code in recurring)]
    for nines, meaning in (
        (sure, "is read as missing. To keep it, set `missing` to an empty list."),
        (suspects.keys() - sure, "lies far from all other values. If it means missing, set `missing` to it."),
    ):
        if names := list(dict.fromkeys(name for code in nines for name in suspects[code])):
            warn(f"In the {columns_named(names)}, {' or '.join(f'{code:.15g}' for code in nines)} {meaning}")
    affected = {name for code in sure for name in suspects[code]}
    return _masked(frame, {name: [code for code in sure if name in suspects[code]] for name in affected})


def _fits(bare: pa.Array, stored: np.ndarray) -> dict[str, np.ndarray]:
    return {mark: matches(bare, spelling) | stored for mark, spelling in numbers.BY_DECIMAL_MARK.items()}


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(matches(texts[:1], pattern).all() and matches(texts, pattern).all())  # the first mostly settles it


def _without_units(texts: pa.Array) -> pa.Array:
    encoded = texts.dictionary_encode()
    distinct = encoded.dictionary
    # Maturities such as 3M and 6M recur, and have no decimals.
    has_sizes = 2 * len(distinct) > len(texts) - texts.null_count
    has_sizes |= bool(matches(distinct, r".*[.,]\d+[kKMBT].*").any())
    bare = numbers.bare(distinct, has_sizes)
    currencies = pc.struct_field(pc.extract_regex(distinct, f"(?P<sign>{numbers.CURRENCY})"), "sign")
    currencies = pc.utf8_trim_whitespace(currencies)
    if len(currencies.drop_null().unique()) > 1:  # among euros, a sum in dollars is no number
        commonest = currencies.to_pandas().mode()[0]
        bare = pc.if_else(flags(pc.not_equal(currencies, commonest)), distinct, bare)
    return bare.take(encoded.indices)


def _holds_numbers(column: Column, is_time: bool) -> bool:
    count, odd = column.numeric.sum(), column.odd
    is_word = odd & ~matches(column.written, _NO_WORD) if odd.any() else odd
    if odd.any() and (is_time or count <= is_word.sum()):
        return False
    if not is_time and _holds_labels(column, is_word):
        return False
    is_garbled = is_word & matches(column.written, r".*\d.*") if is_word.any() else is_word
    if is_garbled.sum() > max(2, count / 4):
        warn(f"Column {column.name!r} stays text, since it has many entries such as {column.first(is_garbled)!r}.")
        return False
    return True


def _holds_labels(column: Column, is_word: np.ndarray) -> bool:
    """Whole numbers that name something: codes such as 007, times with notes, or shops of which one is called Web."""
    digits = among(column.bare, column.numeric)
    if not _all_match(digits, r"\d+"):
        return False
    padded = matches(digits, r"0\d+").sum()
    if padded > 1 or (padded and len(pc.utf8_length(digits).unique()) == 1):
        return True
    if is_word.any() and (words.is_time(column.name) or (words.unit_of(column.name) and len(column.name) > 1)):
        return True
    strays = among(column.written, is_word)
    has_notes = matches(strays, rf".*\d.*|(?i:{words.TOTAL})").any() or column.having(r".*\D.*").any()
    if has_notes and codes.run_like_times(digits):
        return True
    return len(strays) > 1 and _recur_alike(digits, strays)


def _recur_alike(digits: pa.Array, strays: pa.Array) -> bool:
    """Abbreviations such as NC or n.v. mostly stand for a gap, so they must recur exactly as the numbers do."""
    counts, stray_counts = (texts.to_pandas().value_counts() for texts in (digits, strays))
    if matches(strays, r"(?:\pL[./ ]*){1,2}").all():
        return counts.min() == counts.max() == stray_counts.max() > 1
    return bool(1 < counts.median() <= stray_counts.max())


def _decimal_mark(column: Column, decimal: str | None, proven: set[str], usual: str | None) -> str:
    """By the option, by the column's cells, by those of the other columns, or by the kind of file."""
    proofs = column.proofs
    if len(proofs) > 1:
        raise DataError(
            f"Column {column.name!r} holds both {proofs['.']!r} and {proofs[',']!r}. Use one decimal mark throughout."
        )
    if decimal and set(proofs) - {decimal}:
        raise DataError(f"Column {column.name!r} holds {min(proofs.values())!r}, but `decimal` is {decimal!r}.")
    if decimal or proofs:
        return decimal or min(proofs)
    is_tied = matches(column.bare, ".*[.,].*") & column.numeric & ~column.stored
    if not is_tied.any():
        return "."
    mark = min(proven) if len(proven) == 1 else None
    if usual and not matches(among(column.bare, is_tied), ".*,.*").any():
        mark = None if column.having(f".*(?:{numbers.CURRENCY}).*").any() else usual  # money has two decimals
    if mark is None or _is_dwarfed(column, is_tied, mark):
        raise DataError(
            f"Column {column.name!r} holds {column.first(is_tied)!r}, and nothing shows whether that mark sets off "
            "decimals or thousands. Set `decimal` to '.' or ','."
        )
    return mark


def _is_dwarfed(column: Column, is_tied: np.ndarray, mark: str) -> bool:
    """As 1.012 is by 987, if its point is a decimal point."""
    sizes = np.abs(_plain(column, mark).cast(pa.float64()).to_numpy(zero_copy_only=False))
    return bool(sizes[column.numeric & ~is_tied].max(initial=0) > 10 * np.median(sizes[is_tied]))


def _plain(column: Column, mark: str) -> pa.Array:
    texts = pc.if_else(column.stored, column.bare, numbers.plain(column.bare, mark))
    return pc.if_else(column.numeric, texts, None)


def _numbers(column: Column, mark: str) -> pd.Series:
    plain = _plain(column, mark)
    is_bound = column.having("<.*")
    if is_bound.any() or not _all_match(plain, r"-?\d+"):
        floats = plain.cast(pa.float64()).to_pandas() / (1 + is_bound)
        _check_percentages(column, floats.abs().to_numpy())
        return floats
    try:
        return plain.cast(pa.int64()).to_pandas()
    except pa.ArrowInvalid:
        return plain.to_pandas()  # as floats, so many digits would no longer tell two codes apart


def _check_percentages(column: Column, sizes: np.ndarray) -> None:
    """Beside 5%, a bare 0.04 is four percent, but a bare 4 may be so too."""
    has_sign = column.having(".*%.*")
    signed, unsigned = has_sign & (sizes > 0), ~has_sign & (sizes > 0)
    if not signed.any() or not unsigned.any():
        return
    mixture = f"Column {column.name!r} holds both {column.first(signed)!r} and {column.first(unsigned)!r}."
    if 10 < np.median(sizes[unsigned]) / np.median(sizes[signed]) < 1000:
        raise DataError(f"{mixture} If both are percentages, give every value the percent sign, or none.")
    warn(f"{mixture} Only the values with a percent sign are divided by 100.")


def _text(column: Column) -> pd.Series:
    missing = flags(column.bare.is_null())
    texts = pc.if_else(missing, None, column.written)
    distinct = texts.drop_null().unique()
    if matches(distinct, "True|TRUE|true|False|FALSE|false").all():
        truths = pc.equal(pc.utf8_lower(texts), "true").to_pandas()
        return truths.where(~missing, np.nan) if missing.any() else truths
    if not column.numeric.any() and not forms.are_dates(distinct).any():
        texts = pc.if_else(pc.is_in(column.written, pa.array(_ALSO_WORDS, texts.type)), column.written, texts)
    # macOS stores an accent as a separate character, which would make two categories of one.
    series = texts.to_pandas()
    return series if matches(distinct, "[[:ascii:]]*").all() else series.str.normalize("NFC")


def _tell(cells_by_column: list[tuple[Column, np.ndarray]], meaning: str) -> None:
    """Once, however many columns have such cells."""
    if found := [(column, cells) for column, cells in cells_by_column if cells.any()]:
        (column, cells), count = found[0], sum(cells.sum() for _, cells in found)
        others = f", one of {count:,} in the {columns_named([one.name for one, _ in found])}" if count > 1 else ""
        warn(f"Column {column.name!r} holds {column.first(cells)!r} among its numbers{others}. {meaning}")


def _numeric_columns(frame: pd.DataFrame, time: Collection[str]) -> dict[Hashable, np.ndarray]:
    numeric = {name: column for name, column in frame.items() if name not in time and column.dtype.kind in "if"}
    return {name: column.to_numpy(float, na_value=np.nan) for name, column in numeric.items()}


def _masked(frame: pd.DataFrame, missing: dict[Hashable, list[float]]) -> pd.DataFrame:
    gaps = {name: np.isin(frame[name].to_numpy(float, na_value=np.nan), missing[name]) for name in missing}
    if not any(cells.any() for cells in gaps.values()):
        return frame
    return pd.DataFrame({name: column.mask(gaps[name]) if name in gaps else column for name, column in frame.items()})


def _outlying_nines(values: np.ndarray, sign: int) -> list[float]:
    """At the bottom for a `sign` of -1. Nines on top are often prices, so they must stand out much more."""
    nines, rest = [], sign * values
    while len(rest) and rest.max() > 0 and _NINES.fullmatch(f"{sign * rest.max():.15g}"):
        nines.append(sign * rest.max())
        rest = rest[rest < rest.max()]
    if not nines or not len(rest):
        return nines if sign < 0 and len(values) > 2 else []
    spread = np.subtract(*np.percentile(rest, [75, 25])) if sign < 0 else _SPREADS * np.ptp(rest)
    margins = {code: spread if (values == code).sum() > 1 else _SPREADS * spread for code in nines}
    return [code for code in nines if sign * code - rest.max() > margins[code]]
