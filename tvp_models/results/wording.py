"""Numbers, lists and dates as a person would write them."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tvp_models.data.calendar import as_dates, label

# The shortest and the longest step, in days.
_FREQUENCIES = {
    "hourly": (1 / 24, 1 / 24),
    "daily": (1, 1),
    "weekly": (7, 7),
    "monthly": (28, 32),
    "quarterly": (89, 93),
    "half-yearly": (181, 184),
    "yearly": (364, 367),
}
_MOST_DECIMALS, _LARGEST = 7, 1e15


def plain(number: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only if it is huge or tiny."""
    rounded = float(f"{number:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < _LARGEST else f"{rounded:.{digits}g}"


def alike(*numbers: float) -> list[str]:
    """To the same decimal place, which gives two digits to the smallest distance between them."""
    distances = np.diff(np.unique(numbers))
    if not np.isfinite(numbers).all() or not len(distances) or max(map(abs, numbers)) >= _LARGEST:
        return [plain(number) for number in numbers]
    decimals = 1 - math.floor(math.log10(max(distances.min(), distances.max() / 1000)))
    if decimals > _MOST_DECIMALS:
        return [plain(number) for number in numbers]
    decimals = min(decimals, 0) if all(number % 1 == 0 for number in numbers) else decimals
    return [f"{round(float(number), decimals) + 0.0:,.{max(decimals, 0)}f}" for number in numbers]


def estimate(median: float, lower: float, upper: float, level: float | None = None, unit: str = "") -> str:
    """Such as "4.2 (95% interval 3.1 to 5.3)". Without a level, the interval is not named."""
    middle, low, high = (text + unit for text in alike(median, lower, upper))
    name = f"{percent(level)} interval " if level else ""
    return f"{middle} ({name}{low} to {high})"


def estimate_from(draws: np.ndarray, level: float, named: bool = True, unit: str = "") -> str:
    median, lower, upper = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2])
    return estimate(median, lower, upper, level if named else None, unit)


def percent(level: float) -> str:
    return f"{level * 100:g}%"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def joined(items: Iterable[object], most: int = 6) -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    texts = [label(item) for item in items]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1:,} more"]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def when(value: object, index: pd.Index) -> str:
    """A row's date, or its number if the rows have no dates."""
    is_numbered = index.dtype.kind in "iuf" and frequency(index.unique()) != "yearly"
    if not is_numbered:
        return label(value)
    name = "row" if index.name is None else index.name
    return f"{name} {value}"


def during(value: object, index: pd.Index) -> str:
    """`when`, with its preposition."""
    text = when(value, index)
    if ":" in text:
        return f"at {text}"
    is_day = text.count("-") == 2
    return f"on {text}" if is_day else f"in {text}"


def sample(observed: pd.Series | pd.DataFrame) -> str:
    """Such as "202 quarterly observations from 1959Q2 to 2009Q3"."""
    index = observed.dropna(how="all").index
    pace = frequency(observed.index.unique())
    span = f"from {when(index[0], index)} to {when(index[-1], index)}"
    if pace in _FREQUENCIES:
        return f"{counted(len(index), f'{pace} observation')} {span}"
    aside = "" if pace.startswith(("in steps", "one")) else f", {pace},"
    return f"{counted(len(index), 'observation')}{aside} {span}"


def frequency(times: pd.Index) -> str:
    if len(times) < 2:
        return "one period"
    if not isinstance(dates := as_dates(times), pd.DatetimeIndex):
        step = np.median(np.diff(times))
        return "yearly" if step == 1 and 1000 <= times[0] <= times[-1] <= 2200 else f"in steps of {step:g}"
    step = (dates[1:] - dates[:-1]).sort_values()[(len(dates) - 2) // 2]
    days = step / pd.Timedelta(days=1)
    name = next((name for name, (least, most) in _FREQUENCIES.items() if 0.999 * least < days < 1.001 * most), None)
    if name == "daily" and len(dates) > 5 and dates.day_of_week.max() < 5:
        return "daily on weekdays"
    unit = next((unit for unit in ("day", "hour", "minute") if step >= pd.Timedelta(1, unit)), "second")
    return name or f"every {step / pd.Timedelta(1, unit):g} {unit}s"
