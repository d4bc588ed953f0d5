"""The words that publishers use for times, in the main European languages."""

import functools
import re
import unicodedata
from collections import defaultdict

from babel.dates import get_month_names

_LANGUAGES = "en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "pl"


def plain(name: object) -> str:
    """In small letters, without accents, and with spaces between its words."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).casefold()
    return " ".join(re.sub(r"[_.:<>#-]", " ", "".join(c for c in letters if not unicodedata.combining(c))).split())


@functools.cache
def months() -> dict[str, int]:
    """Their names and abbreviations, and their first three or four letters where those tell the month."""
    meanings = defaultdict(set, mrz={3}, maerz={3})  # as German spreadsheets and keyboards have it
    for language in _LANGUAGES:
        wide = get_month_names("wide", locale=language)
        for names in (
            wide,
            get_month_names("wide", "stand-alone", language),
            get_month_names("abbreviated", locale=language),
        ):
            for number, name in names.items():
                for spelling in name.lower().rstrip("."), plain(name):
                    for length in 3, 4, None:
                        meanings[spelling[:length]].add(number)
    return {name: min(numbers) for name, numbers in meanings.items() if len(numbers) == 1}


def is_month(text: str) -> bool:
    return text.lower().rstrip(".") in months()


def in_english(word: str) -> str:
    """The abbreviation of a month's name. Other words stay as they are."""
    return get_month_names("abbreviated", locale="en").get(months().get(word.lower(), 0), word)


TOTAL = r"(?:grand )?totals?|sum|average|mean|annual(?: average)?|summe|(?:ins)?gesamt"

# From the longest to the shortest. A "period" is a part of the year whose length its entries must tell.
_UNITS = {
    "year": r"(?:fiscal |financial |calendar |iso |epi ?|mmwr )?year|yr|yyyy|yy|fy|jahr|annee|anno|ano|jaar|ar|rok",
    "period": r"period[eo]?|per|seas(?:on)?",
    "quarter": r"quarter|qtr|qq?|quartal|trimestre|trim|kwartaal|kvartal",
    "month": r"month(?: name| number)?|mon?|mth|mm?|mn|monat|mois|mese?|maand|manad|maned|miesiac",
    "week": r"(?:iso |epi ?|mmwr |year ?)?week|wk|kw|(?:kalender)?woche|semaine|semana|settimana|vecka",
    "day of year": r"day ?of ?year|doy|yday",
    "day": r"day(?: of month)?|dd?|dy|tag|jour|dia|giorno|dag|dzien",
    "hour": r"hour(?: ending| of day)?|hr|hh|stunde|heure|hora|ora|uur",
    "minute": r"minute",
}
UNITS = list(_UNITS)
# The 13th month is a yearly average, and the 24th hour ends its day.
_LARGEST = {"period": 13, "quarter": 4, "month": 13, "week": 53, "day of year": 366, "day": 31}
COUNTS = {unit: range(1, most + 1) for unit, most in _LARGEST.items()} | {"hour": range(25), "minute": range(60)}
_WHOLE = r"date|datum|fecha|time|timestamp|datetime|zeit|zeitraum|tid|yyyy[mdhq]+"
_IS_TIME = re.compile(
    rf"(?:observation|obs|time|ref)? ?(?:{_WHOLE}|period[eo]?|day|week|month|monat|mois|quarter|quartal|qtr|trimestre"
    r"|year|jahr|annee|anno|ano|jaar)"
)
_HAS_TIME = re.compile(rf"\b(?:{_WHOLE}|period|day|week|month|quarter|year)\b|date$")
_ASIDE = re.compile(r"updat|releas|vintage|revis|publi|real ?time|creat|modif|extract|load|\bas of\b|\bstand\b|birth")


def unit_of(name: object) -> str | None:
    """The part of a time that a column of this name would hold."""
    words = plain(name)
    return next((unit for unit, names in _UNITS.items() if re.fullmatch(names, words)), None)


def is_time(name: object) -> bool:
    return bool(_IS_TIME.fullmatch(plain(name)))


def mentions_time(name: object) -> bool:
    return is_time(name) or bool(_HAS_TIME.search(plain(name)))


def is_aside(name: object) -> bool:
    """Whether its dates say when the rows were made known, and not what time they describe."""
    return bool(_ASIDE.search(plain(name)))
