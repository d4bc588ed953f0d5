"""The spellings of times. Python's and Arrow's regular expressions must both understand the patterns."""

import functools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvp_models.data.files import words
from tvp_models.data.files.cells import matches

_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<month>\d\d?)"
_NAME = r"(?P<month>[^\d\s.,/':-]{3,12})\.?"
_Q, _QUARTER = r"(?:[QTK]|Qtr\.?|Quarter|Quartal|trim(?:\.|estre)?|kwartaal|kvartal)", r"0?(?P<quarter>[1-4]|I{1,3}|IV)"
_NTH = rf"{_QUARTER}(?:\.|st|nd|rd|th|er?|º|°)? ?{_Q}"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
OFFSET = r" ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)"
_CLOCK = (
    r"(?:,?[T ]+(?P<hour>\d\d?)(?:(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)|h)? ?(?P<half>[AP]M)?(?: ?Uhr)?"
    rf"(?P<offset>{OFFSET})?)?"
)
# What may follow a time: the end of its span, and a zone or the mark of a footnote.
_SUFFIX = r"(?: [-–] \d[\d./: -]+)?(?: ?\*+| ?[(\[][a-z\d/ ]{1,8}[)\]]| ?[pre])?"


class Form(NamedTuple):
    """`unit` is the length of the periods that it spells."""

    unit: str
    pattern: str

    @property
    def regex(self) -> str:
        return f"(?i:{self.pattern}{_SUFFIX})"

    def fits(self, text: str) -> bool:
        match = re.fullmatch(self.regex, text, re.ASCII)
        return bool(match and (_NAME not in self.pattern or words.is_month(match["month"])))

    def fitting(self, texts: pa.Array) -> np.ndarray:
        found = matches(texts, _unnamed(self.regex))
        return found & _names_a_month(texts) if _NAME in self.pattern else found

    def parts(self, texts: pa.Array) -> dict[str, pa.Array]:
        """Of texts that fit, by the names in the pattern. A part that a text lacks is empty."""
        found = pc.extract_regex(texts, f"^{self.regex}$")
        parts = {field.name: found.field(field.name) for field in found.type}
        if "short" in parts:
            parts["year"] = pc.if_else(pc.equal(parts["year"], ""), parts["short"], parts["year"])
        return parts


YEAR = Form("year", rf"(?:FY ?)?(?P<year>1\d{{3}}|2[01]\d\d)(?: ?(?:A01|M13|Q05|S03|JJ00|{words.TOTAL}))?")
EITHER_ORDER = Form("day", rf"(?P<first>\d\d?)[/-](?P<second>\d\d?)[/-]{_ANY_YEAR}{_CLOCK}")
DOTTED = Form("day", rf"(?P<first>\d\d?)\. ?(?P<second>\d\d?)\. ?{_ANY_YEAR}{_CLOCK}")
FORMS = (
    Form("day", rf"(?P<iso>\d{{4}}-\d\d-\d\d(?:[T ]\d\d[\d:.]*(?:{OFFSET})?)?)"),
    EITHER_ORDER,
    DOTTED,
    Form("day", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}"),
    Form("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[T ](?P<hour>\d\d)(?P<rest>(?::?\d\d){{0,2}})(?P<offset>Z)?"),
    Form("day", rf"{_YEAR}M(?P<month>\d\d)D(?P<day>\d\d)"),
    Form("day", rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?:de )?{_NAME},?[-/ ]?(?:de )?{_ANY_YEAR}{_CLOCK}"),
    Form("day", rf"{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_ANY_YEAR}{_CLOCK}"),
    Form("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}"),
    Form("week", rf"{_YEAR}[- ]?W(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?"),
    Form("week", rf"(?:W|Week|KW) ?(?P<week>\d\d?),?[-/ ]{_YEAR}"),
    Form("month", rf"{_YEAR}[-/](?P<month>\d\d)"),
    Form("month", rf"{_YEAR}[-/: ](?P<part>\d\d?)"),
    Form("month", rf"{_YEAR}[-: ]?MM?(?P<month>0?[1-9]|1[0-2])"),
    Form("month", rf"{_MONTH}[-/]{_YEAR}"),
    Form("month", rf"{_NAME},?[-/ ]?(?:de )?{_ANY_YEAR}"),
    Form("month", rf"(?:{_YEAR}[-/ ]?|(?P<short>\d\d)-){_NAME}"),
    Form("quarter", rf"{_YEAR}[-:/. ]?{_Q} ?{_QUARTER}"),
    Form("quarter", rf"{_YEAR}[-:/ ]{_NTH}"),
    Form("quarter", rf"{_YEAR}[-:. ](?P<quarter>I{{1,3}}|IV)"),
    Form("quarter", rf"{_Q} ?{_QUARTER}(?:[-/ ]?{_YEAR}|[-/ '](?P<short>\d\d))"),
    Form("quarter", rf"{_NTH}[-/ ]?{_ANY_YEAR}"),
    Form("half", rf"{_YEAR}[- ]?[SH]0?(?P<half_year>[12])"),
    Form("half", rf"[SH](?P<half_year>[12])[-/ ]{_YEAR}"),
)


def _unnamed(regex: str) -> str:
    return re.sub(r"\?P<\w+>", "?:", regex)


_WITH_NAME = _unnamed("|".join(form.regex for form in FORMS if _NAME in form.pattern))
_WITHOUT_NAME = _unnamed("|".join(form.regex for form in FORMS if _NAME not in form.pattern))


@functools.lru_cache(1024)
def is_date(text: str) -> bool:
    """A year alone is a number, and not yet a date."""
    return any(map(str.isdigit, text)) and any(form.fits(text) for form in FORMS)


def are_dates(texts: pa.Array) -> np.ndarray:
    found = matches(texts, _WITHOUT_NAME)
    if not found.all() and (named := matches(texts, _WITH_NAME)).any():
        found = found | (named & _names_a_month(texts))
    return found


def is_part_of_year(text: str) -> bool:
    """Such as Jan, M01 or Q1."""
    return (not text[:1].isdigit() and is_date(f"2020 {text}")) or bool(re.fullmatch(f"(?i:{_NTH})", text))


def _names_a_month(texts: pa.Array) -> np.ndarray:
    names = "|".join(words.months())
    return matches(pc.utf8_lower(texts), rf"(?:.*[^a-z])?(?:{names})(?:[^a-z].*)?")
