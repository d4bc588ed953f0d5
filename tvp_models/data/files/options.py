"""What the caller can settle about a file. Whatever is None is detected."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tvp_models import checks
from tvp_models.errors import ConfigError, listing, suggestion

# What `date_format` takes in place of a pattern.
FISCAL_START, FISCAL_END = "fiscal start", "fiscal end"
ISO_WEEKS, EPI_WEEKS = "iso weeks", "epi weeks"
STATA_DAYS = "stata days"
_CONVENTIONS = FISCAL_START, FISCAL_END, ISO_WEEKS, EPI_WEEKS, STATA_DAYS


@dataclass(frozen=True)
class Options:
    time: Sequence[str] | Literal[False] | None = None  # becomes a tuple of names, unless it is None or False
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    serial_dates: bool | None = None
    header: int | None = None
    date_format: str | None = None
    time_zone: str | None = None
    across: bool | None = None
    missing: str | float | Sequence[str | float] | None = None

    def __post_init__(self) -> None:
        for name, check in (
            ("time", _time),
            ("sheet", checks.column_or(checks.whole)),
            ("encoding", _encoding),
            ("delimiter", _delimiter),
            ("decimal", _decimal),
            ("day_first", checks.flag),
            ("serial_dates", checks.flag),
            ("header", checks.whole),
            ("date_format", _date_format),
            ("time_zone", _time_zone),
            ("across", checks.flag),
            ("missing", _missing),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))

    @property
    def pattern(self) -> str | None:
        return None if self.date_format in _CONVENTIONS else self.date_format

    @property
    def missing_codes(self) -> tuple[str | float, ...]:
        return () if self.missing is None else _missing("missing", self.missing)

    @property
    def may_run_across(self) -> bool:
        """Whoever names the column of the time says that it runs down."""
        return self.time is None if self.across is None else self.across


def _time(name: str, value: object) -> tuple[str, ...] | bool:
    if value is False:
        return False
    names = checks.list_of(checks.text)(name, value) if isinstance(value, list | tuple) else (checks.text(name, value),)
    if len(set(names)) < len(names):
        raise ConfigError(f"{name} names a column twice: {value!r}.")
    return names


def _date_format(name: str, value: str) -> str:
    if checks.text(name, value).lower() in _CONVENTIONS:
        return value.lower()
    if not any(year in value for year in ("%Y", "%y", "%G", "%c", "%x")):
        raise ConfigError(
            f"{name} must be a pattern of strptime with a year, such as '%d/%m/%Y', or one of "
            f"{listing(map(repr, _CONVENTIONS))}, not {value!r}."
        )
    return value


def _time_zone(name: str, value: object) -> str:
    value = value.key if isinstance(value, zoneinfo.ZoneInfo) else checks.text(name, value)
    try:
        return zoneinfo.ZoneInfo(value).key
    except (LookupError, ValueError, OSError):
        close = suggestion(value, sorted(zoneinfo.available_timezones()))
        hint = close if close.startswith("Did") else "Write it as 'Europe/Berlin' or 'UTC'."
        raise ConfigError(f"{name} must name a time zone, not {value!r}. {hint}") from None


def _missing(name: str, value: object) -> tuple[str | float, ...]:
    codes = value if isinstance(value, list | tuple | set) else [value]
    return tuple(code.strip() if isinstance(code, str) else checks.number(name, code) for code in codes)


def _encoding(name: str, value: str) -> str:
    checks.text(name, value)
    try:
        "a".encode(value)
    except (LookupError, ValueError):
        raise ConfigError(f"{name} must name a text encoding, such as 'utf-8' or 'cp1252', not {value!r}.") from None
    return value


def _delimiter(name: str, value: str) -> str:
    if isinstance(value, str):
        # YAML keeps the backslash of \t unless it stands in double quotes.
        value = {"tab": "\t", r"\t": "\t", "space": " "}.get(value, value)
        if len(value) == 1 and not value.isalnum() and value not in '"\r\n\0':
            return value
    raise ConfigError(f"{name} must be one sign, such as ',' or ';', or the word 'tab' or 'space', not {value!r}.")


def _decimal(name: str, value: object) -> str:
    if not isinstance(value, str) or value not in (".", ","):
        raise ConfigError(f"{name} must be '.' or ',', not {value!r}.")
    return value
