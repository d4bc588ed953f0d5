"""The spellings of numbers and of missing values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files.cells import flags, matches

_MISSING = ["", ".", "..", "...", "…", ":", "NA", "N/A", "n/a", "n.a.", "#N/A", "#N/A N/A", "#NA", "#NV", "<NA>"]
_MISSING += ["NaN", "nan", "NAN", "-NaN", "-nan", "NULL", "null", "None", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"]
_MISSING += ["na", "N.A.", "ND", "***", "****", "*****"]
ERROR = r"#[^!?]+[!?]|Err:\d+"  # of a spreadsheet, in any language
FLAG = r"(?: [bcdefnprsuz]{1,3}| ?\([PpRrEe]\)| ?\*+)"  # such as Eurostat's p for provisional
_CODE = r"(?:EUR|USD|GBP|CHF|JPY|kr\.?|zł|Kč|Ft)"
CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|{_CODE} | {_CODE}"
# Applied in turn, these leave a plain number. A scale becomes an exponent, so that 0.7% is exactly 0.007.
_FORMS = (
    ("[−–‐]", "-"),
    (rf"([\d%]){FLAG}$", r"\1"),
    (f" *(?:{CURRENCY}) *", ""),
    (r"^\(([\d., ]+[%kKMB]?)\)$", r"-\1"),
    (r"^([\d., ]+%?)-$", r"-\1"),
    (r"^([+-]) ", r"\1"),
    (r"^< ?", ""),
    (r"^(-?)% ?(.+)$", r"\1\2%"),
    (r"(\d) ?%$", r"\1e-2"),
)
_SIZES = {"[kK]": 3, "M": 6, "(?:B|bn)": 9, "T": 12}


def _spelling(decimal: str, thousands: str) -> str:
    groups = "|".join(rf"(?:{mark}\d{{3}})+" for mark in (thousands, " ", "['’]"))
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{groups})|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"  # the last is Indian
    return rf"[+-]?(?:(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity))"


BY_DECIMAL_MARK = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}


def is_missing(texts: pa.Array) -> np.ndarray:
    return flags(pc.is_in(texts, pa.array(_MISSING, texts.type))) | matches(texts, f":{FLAG}")


def is_number(texts: pa.Array) -> np.ndarray:
    return matches(bare(texts), "|".join(BY_DECIMAL_MARK.values()))


def bare(texts: pa.Array, has_sizes: bool = False) -> pa.Array:
    """Without flags and units, and with a plain minus. 3.5M is a number, but 3M only if the column `has_sizes`."""
    # Full-width digits become plain ones, but the footnote mark of 1² must not.
    texts = pc.if_else(pc.match_substring_regex(texts, r"\p{No}"), texts, pc.utf8_normalize(texts, "NFKC"))
    digits = r"(\d)" if has_sizes else r"([.,]\d+)"
    sizes = [(f"{digits}{letter}$", rf"\1e{power}") for letter, power in _SIZES.items()]
    for pattern, replacement in *_FORMS, *sizes:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def plain(texts: pa.Array, decimal: str) -> pa.Array:
    """Bare numbers without their separators of thousands, and with a decimal point."""
    separators = r"[ '’,]|^\+" if decimal == "." else r"[ '’.]|^\+"
    if flags(pc.match_substring_regex(texts, separators)).any():  # far quicker than replacing nothing
        texts = pc.replace_substring_regex(texts, separators, "")
    return texts if decimal == "." else pc.replace_substring(texts, ",", ".")
