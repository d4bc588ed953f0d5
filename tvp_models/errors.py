"""What the library raises and warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe


class TVPError(Exception):
    """The base class of every error that bad input causes. Its message names the cause and says what to do.

    Catch it to handle all of them at once. The message is `reason` followed by `advice`, which are attributes too.

    Args:
        reason: what is wrong.
        advice: what to do about it, if the reason does not say so already.
    """

    def __init__(self, reason: object = "", advice: str = "") -> None:
        super().__init__(f"{reason} {advice}" if advice else reason)
        self.reason, self.advice = reason, advice


class DataError(TVPError, ValueError):
    """The data cannot be used as they are, such as a table with a column missing. It is also a `ValueError`."""


class ConfigError(TVPError, ValueError):
    """An argument, a formula or a key of a config is wrong. It is also a `ValueError`."""


class StorageError(TVPError):
    """A saved fit or an output folder cannot be read or written."""


class TVPWarning(UserWarning):
    """The base class of the library's warnings: there is a result, but something about it needs your attention."""


class ConvergenceWarning(TVPWarning):
    """The draws may not represent the posterior. `fit.diagnostics()` shows which quantities fall short."""


class ExtremePathsWarning(TVPWarning):
    """Some paths of a forecast explode, or a few of them decide its mean."""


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


def warn_of(troubles: Iterable[TVPWarning]) -> None:
    for trouble in troubles:
        warn(str(trouble), type(trouble))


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
