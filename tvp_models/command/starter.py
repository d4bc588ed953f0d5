"""A first config for a data file, which runs as it is."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import as_dates
from tvp_models.data.formula import as_term
from tvp_models.data.tables import read_table
from tvp_models.errors import DataError, listing

_SEASONS = {1: 7, 30: 12, 31: 12, 91: 4, 92: 4}  # by the days between rows
_MOST_REGRESSORS = 3


def starter_config(path: Path, folder: Path, reading: dict[str, Any], target: str | None, model: str) -> str:
    data = read_table(path, **reading)
    by, numbers = _series_column(data), data.select_dtypes("number")
    if not (numeric := [str(name) for name, column in numbers.items() if column.nunique() > 1 and name != by]):
        raise DataError(f"{path} has no column of numbers that vary. Its columns are {listing(data)}.")
    target = numeric[0] if target is None else checks.choice("--target", target, numeric)
    others = [name for name in numeric if name != target]
    source = {"path": Path(os.path.relpath(path, folder)).as_posix()} | reading
    lines = [
        *([f"# Other columns of numbers: {listing(map(_quoted, others), 12)}"] if others else []),
        f"data: {{{', '.join(f'{key}: {_quoted(value)}' for key, value in source.items())}}}",
        "model:",
        *(_structural(data, target) if model == "structural" else _regression(data, target, others)),
        "fit: {seed: 1}",
        f"forecast: {{horizon: {8 if model == 'structural' else 1}}}",
        *([f"batch: {{by: {_quoted(by)}}} # one fit for each of its {data[by].nunique()} series"] if by else []),
    ]
    return "\n".join(lines) + "\n"


def _structural(data: pd.DataFrame, target: str) -> list[str]:
    dates, components = as_dates(data.index.unique()), ["LocalLinearTrend"]
    if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
        seasons = _SEASONS.get((dates[1:] - dates[:-1]).median().days)
        if seasons == 7 and dates.day_of_week.max() < 5:  # prices on trading days have neither trend nor season
            components = ["LocalLevel"]
        elif seasons and len(dates) >= 3 * seasons:
            components.append(f"{{type: Seasonal, seasons: {seasons}}}")
    return [
        "  type: Structural",
        f"  formula: {_quoted(f'{as_term(target)} ~ 1')} # regressors go in place of the 1",
        "  components:",
        *(f"    - {component}" for component in components),
    ]


def _regression(data: pd.DataFrame, target: str, others: list[str]) -> list[str]:
    complete = [name for name in others if data[name].notna().all()][:_MOST_REGRESSORS]
    formula = f"{as_term(target)} ~ {' + '.join(f'lag({as_term(name)})' for name in (target, *complete))}"
    return ["  type: TVPRegression", f"  formula: {_quoted(formula)}", "  # volatility: StochasticVolatility"]


def _series_column(data: pd.DataFrame) -> str | None:
    """The first that tells the rows of one date apart."""
    if data.index.is_unique:
        return None
    texts = data.select_dtypes(exclude="floating")
    return next((str(name) for name in texts if data.set_index(name, append=True).index.is_unique), None)


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
