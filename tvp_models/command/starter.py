"""A first config for a data file, which runs as it is."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tvp_models.command.overview import stray_entries
from tvp_models.data.calendar import as_dates
from tvp_models.data.columns import loose_matches
from tvp_models.data.files import words
from tvp_models.data.files.detection import looks_like_time
from tvp_models.data.files.reader import Reading
from tvp_models.data.formula import as_term
from tvp_models.data.keys import count_series, series_keys
from tvp_models.description import Config
from tvp_models.errors import ConfigError, DataError, listing, suggestion

_SEASONS = {1: 7, 30: 12, 31: 12, 91: 4, 92: 4}  # by the days between rows
_MOST_REGRESSORS = 3
_VALUE = re.compile(r"(?:obs )?(?:value|wert|valeur|valor)")  # what long tables call their one column of data
_LABEL = re.compile(r"unnamed \d+|t|.*\b(?:id|code)|(?:year|month|week|day) (?:no|num|number)|week ?day|day ?of ?week")


@dataclass(frozen=True)
class Starter:
    """Attributes:
    keys: the columns that name the series of a long table.
    series: the columns of a wide table that each take the place of the `target`.
    others: the remaining columns of numbers.
    """

    data: pd.DataFrame
    target: str
    keys: list[str]
    series: list[str]
    others: list[str]

    @classmethod
    def of(cls, reading: Reading, target: str | None) -> "Starter":
        data = reading.frame
        target = None if target is None else _named(target, reading)
        values = [target] if target else filter(_is_value, data)
        keys = series_keys(data, besides=[*reading.time, *values])
        numbers = data.drop(columns=[*keys, *reading.time], errors="ignore").select_dtypes("number")
        varying = [str(name) for name, column in numbers.items() if column.max() > column.min()]
        if reading.is_turned and target is None and len(varying) > 1:
            return cls(data, "value", [], varying, [])
        moves = data.groupby(keys)[varying].nunique().max() > 1 if keys else dict.fromkeys(varying, True)
        usable = [name for name in varying if moves[name] and not _is_time_or_label(data[name])]
        if target is None and not usable:
            stray = "".join(f" {sentence}" for sentence in stray_entries(data)[:1])
            raise DataError(f"No column of {listing(data)} holds a series of numbers. Name one with --target.{stray}")
        target = target or next(filter(_is_value, usable), usable[0])
        return cls(data, target, keys, [], [name for name in usable if name != target])

    def config(self, path: Path, folder: Path, options: Config, model: str | None, horizon: int | None) -> str:
        """As YAML, for a file in `folder`. `options` are those by which the data at `path` were read."""
        source = {"path": _seen_from(folder, path).as_posix()} | options
        entries = ", ".join(f"{key}: {_quoted(value)}" for key, value in source.items())
        writers = {"auto": self._auto, "structural": self._structural, "regression": self._regression}
        remarks = [f"# Other columns of numbers: {listing(map(_quoted, self.others), 12)}"] if self.others else []
        lines = [
            *remarks,
            f"data: {{{entries}}}",
            "model:",
            *writers[model or "auto"](),
            "fit: {seed: 1}",
            f"forecast: {{horizon: {horizon or (1 if model == 'regression' else 8)}}}",
            *self._batch(),
        ]
        return "\n".join(lines) + "\n"

    def _batch(self) -> list[str]:
        if self.keys:
            by = _quoted(self.keys if self.keys[1:] else self.keys[0])
            return [f"batch: {{by: {by}}} # one fit for each of its {count_series(self.data, self.keys)} series"]
        chosen = "" if len(self.series) == self.data.shape[1] else f"series: {_quoted(self.series)}"
        purpose = f"each of {len(self.series)} columns in turn is {_quoted(self.target)}"
        return [f"batch: {{{chosen}}} # {purpose}"] if self.series else []

    def _formula(self) -> str:
        return f"  formula: {_quoted(f'{as_term(self.target)} ~ 1')} # regressors go in place of the 1"

    def _auto(self) -> list[str]:
        return ["  type: AutoStructural", self._formula(), "  # holidays: [{type: CountryHolidays, country: US}]"]

    def _structural(self) -> list[str]:
        dates = as_dates(self.data.index.unique())
        components = ["LocalLinearTrend"]
        if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
            seasons = _SEASONS.get((dates[1:] - dates[:-1]).median().days)
            if seasons == 7 and dates.day_of_week.max() < 5:  # prices on trading days have neither trend nor season
                components = ["LocalLevel"]
            elif seasons and len(dates) >= 3 * seasons:
                components.append(f"{{type: Seasonal, seasons: {seasons}}}")
        return ["  type: Structural", self._formula(), "  components:", *(f"    - {part}" for part in components)]

    def _regression(self) -> list[str]:
        complete = [name for name in self.others if self.data[name].notna().all()][:_MOST_REGRESSORS]
        lags = " + ".join(f"lag({as_term(name)})" for name in (self.target, *complete))
        formula = f"{as_term(self.target)} ~ {lags}"
        return ["  type: TVPRegression", f"  formula: {_quoted(formula)}"]


def _seen_from(folder: Path, path: Path) -> Path:
    """The system follows a link before it takes `..`, so the way by names alone may lead elsewhere."""
    real = path.parent.resolve() / path.name
    try:
        by_names = os.path.relpath(path, folder)
        if (folder / by_names).resolve() == path.resolve():
            return Path(by_names)
        return Path(os.path.relpath(real, folder.resolve()))
    except ValueError:  # on Windows, they lie on different drives
        return real


def _named(target: str, reading: Reading) -> str:
    data = reading.frame
    found = loose_matches(target, list(dict.fromkeys([*map(str, data), *reading.time])))
    if len(found) != 1:
        numbers = [name for name in data.select_dtypes("number") if name not in reading.time]
        advice = f"Spell it as one of {listing(map(repr, found))}." if found else suggestion(target, numbers)
        raise ConfigError(f"--target cannot be {target!r}. {advice}")
    if (name := found[0]) in reading.time:
        raise ConfigError(f"--target cannot be {name!r}, which is the time. If it is not, pass --time or --no-time.")
    if data[name].dtype.kind not in "iuf" or data[name].nunique() < 2:
        reason = stray_entries(data[[name]]) or ["It holds no numbers that vary."]
        raise ConfigError(f"--target cannot be {name!r}. {reason[0]}")
    return name


def _is_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(words.plain(name)))


def _is_time_or_label(column: pd.Series) -> bool:
    """Such as a month's number, a decimal year, or the number of the row."""
    known = column.dropna()
    name = words.plain(column.name)
    is_whole = (known % 1 == 0).all()
    is_sorted = known.is_monotonic_increasing or known.is_monotonic_decreasing
    is_named = words.is_time(name) or _LABEL.fullmatch(name) or (words.unit_of(name) and len(name) > 1)
    counts_rows = is_whole and is_sorted and known.min() in (0, 1) and (known.diff().iloc[1:].abs() == 1).all()
    return bool((is_named and is_whole) or counts_rows or looks_like_time(column))


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
