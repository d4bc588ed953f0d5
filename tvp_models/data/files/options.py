"""What the caller can settle about a file. Whatever is None is detected."""

from dataclasses import dataclass

from tvp_models import checks
from tvp_models.errors import ConfigError


@dataclass(frozen=True)
class Options:
    time: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    serial_dates: bool | None = None
    header: int | None = None

    def __post_init__(self) -> None:
        for name, check in (
            ("time", checks.text),
            ("sheet", checks.column_or(checks.whole)),
            ("encoding", _encoding),
            ("delimiter", _delimiter),
            ("decimal", _decimal),
            ("day_first", checks.flag),
            ("serial_dates", checks.flag),
            ("header", checks.whole),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))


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
        value = "\t" if value in ("tab", r"\t") else value
        if len(value) == 1 and not value.isalnum() and value not in '"\r\n\0':
            return value
    raise ConfigError(f"{name} must be one sign, such as ',' or ';', or the word 'tab', not {value!r}.")


def _decimal(name: str, value: str) -> str:
    if not isinstance(value, str) or value not in (".", ","):
        raise ConfigError(f"{name} must be '.' or ',', not {value!r}.")
    return value
