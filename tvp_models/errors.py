"""What the library raises and warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe


class TVPError(Exception):
    """Bad input. The message names the cause and what to do.

    A caller that knows better what to do takes the `reason` and gives its own `advice`.
    """

    def __init__(self, reason: object = "", advice: str = "") -> None:
        super().__init__(f"{reason} {advice}" if advice else reason)
        self.reason, self.advice = reason, advice


class DataError(TVPError, ValueError):
    """The data cannot be used as they are."""


class ConfigError(TVPError, ValueError):
    """An argument, a formula or a key of a config is wrong."""


class StorageError(TVPError):
    """A file cannot be read or written."""


class TVPWarning(UserWarning):
    """The result stands, but something about it needs your attention."""


class ConvergenceWarning(TVPWarning):
    """The draws may not represent the posterior."""


_collector: ContextVar[list[TVPWarning] | None] = ContextVar("collector", default=None)


@contextmanager
def collecting(collected: list[TVPWarning]) -> Iterator[None]:
    """Keep this thread's warnings in a list instead. `warnings.catch_warnings` would act on all threads."""
    token = _collector.set(collected)
    try:
        yield
    finally:
        _collector.reset(token)


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say in the message of any error which of several things it is about."""
    try:
        yield
    except TVPError as error:
        raise type(error)(f"{subject}: {error.reason}", error.advice) from None


def cause(error: BaseException) -> str:
    return str(error) if isinstance(error, TVPError) else f"{type(error).__name__}: {error}"


def warn(message: str, category: type[TVPWarning] = TVPWarning) -> None:
    """Warn at the first caller outside this package."""
    if (collected := _collector.get()) is not None:
        collected.append(category(message))
        return
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("tvp_models", "contextlib", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def suggestion(wrong: object, choices: Iterable[object]) -> str:
    """A sentence with the choice that was probably meant, or with the choices there are."""
    by_lower = {str(choice).lower(): choice for choice in choices}
    if close := difflib.get_close_matches(str(wrong).lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Choose from: {listing(by_lower.values(), 20)}." if by_lower else "There is none to choose from."
