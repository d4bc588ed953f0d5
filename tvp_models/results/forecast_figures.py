"""The kinds of `forecast.plot`, for one series or several."""

import functools
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvp_models import checks
from tvp_models.data.calendar import label, labels
from tvp_models.data.timeline import dated_like, is_undated
from tvp_models.errors import ConfigError, DataError
from tvp_models.plots import forecasts, style
from tvp_models.plots.options import MOST_PANELS, Options, Plot, draw
from tvp_models.results.predictive import Marginals, Predictive, as_numbers, as_table

_HISTORY = 40
_POINTS = 120
_FURTHEST = 6  # interquartile ranges from the median, beyond which a heavy tail would squeeze the rest
_LEAST_ATOM = 0.005


def plot(
    marginals: Marginals, history: int | str | None, kind: str | None, outcome: object, options: Options
) -> Figure:
    """The first argument of `Forecast.plot` is the length of the history, or the kind."""
    if isinstance(history, str) and kind is None:
        history, kind = None, history
    names = options.pick(options.series_among(marginals))
    chosen = {name: marginals[name] for name in names}
    plots = {
        "fan": Plot("Forecast", functools.partial(_fans, chosen, history, outcome)),
        "density": Plot("Predictive density", functools.partial(_densities, chosen, history, outcome)),
    }
    return draw(plots, kind, options)


def _fans(chosen: Marginals, history: object, outcome: object, options: Options) -> Figure:
    if outcome is not None:
        raise ConfigError('outcome does not apply to the fan chart. Use plot("density", outcome=...).')
    length = _HISTORY if history is None else checks.whole("history", history, least=0)
    fans, probabilities = [], style.probabilities(options.levels_or())
    shows_all = history is None and options.start is not None
    for forecast in chosen.values():
        past = forecast.history if shows_all else forecast.history.tail(length)
        dates = past.index.append(forecast.index) if len(past) else forecast.index
        before, ahead = np.split(options.rows(dates), [len(past)])
        fans.append(forecasts.Fan(past[before], forecast.index[ahead], forecast.quantiles(probabilities)[:, ahead]))
    return forecasts.fans(fans, options)


def _densities(chosen: Marginals, history: object, outcome: object, options: Options) -> Figure:
    if history is not None:
        raise ConfigError("history does not apply to the plot 'density'. Choose its periods with start and end.")
    index = next(iter(chosen.values())).index
    inside = np.flatnonzero(options.rows(index))
    outcomes = {name: _by_period(y, index, inside) for name, y in _by_series(outcome, list(chosen)).items()}
    rows, most = inside, max(MOST_PANELS // len(chosen), 1)
    if options.end is None and len(rows) > most:
        known = rows[~np.isnan(list(outcomes.values()))[:, rows].all(0)]
        rows = (known if len(known) else rows)[:most]
    panels = []
    for name, forecast in chosen.items():
        panels += _of_periods(forecast, name, rows, outcomes[name], options)
    return forecasts.densities(panels, options)


def _by_series(outcome: object, names: list[Hashable]) -> dict[Hashable, object]:
    if hasattr(outcome, "columns") and (table := as_table(outcome, "outcome")) is not None:
        outcome = dict(table.items())
    elif isinstance(outcome, pd.Series) and outcome.index.dtype.kind == "O" and outcome.index.isin(names).any():
        outcome = outcome.to_dict()
    if isinstance(outcome, Mapping):
        if absent := [name for name in names if name not in outcome]:
            raise DataError(f"outcome lacks the series {absent[0]!r}.")
        return {name: outcome[name] for name in names}
    if outcome is not None and len(names) > 1:
        raise DataError("outcome must be a frame with a column for each series. Or choose one series with terms.")
    return dict.fromkeys(names, outcome)


def _by_period(outcome: object, index: pd.Index, inside: np.ndarray) -> np.ndarray:
    """NaN where there is none. A sequence is for all periods, or for those `inside` the range."""
    if isinstance(outcome, pd.Series) and not outcome.index.equals(index) and not _is_sequence(outcome, index, inside):
        span = f"the forecast is for {labels(index)}"
        dated = dated_like(outcome.to_frame(), index, span).iloc[:, 0]
        if not dated.index.isin(index[inside]).any():
            raise DataError(f"outcome has no entry for {labels(index[inside])}. It is dated {labels(dated.index)}.")
        outcome = dated.reindex(index)
    given = as_numbers(np.nan if outcome is None else outcome, "outcome")
    if np.isinf(given).any():
        raise DataError("outcome must be finite, or NaN where it is not known.")
    if given.shape in ((), index.shape):
        return np.broadcast_to(given, len(index))
    if given.shape != inside.shape:
        raise DataError(
            f"outcome must be one number, one for each of the {len(inside)} periods, or a Series indexed by date, but "
            f"has the shape {given.shape}."
        )
    values = np.full(len(index), np.nan)
    values[inside] = given
    return values


def _is_sequence(outcome: pd.Series, index: pd.Index, inside: np.ndarray) -> bool:
    return is_undated(outcome) and len(outcome) in (len(index), len(inside))


def _of_periods(
    forecast: Predictive, name: Hashable, rows: np.ndarray, y: np.ndarray, options: Options
) -> list[forecasts.Density]:
    law, paths = forecast.law, forecast.paths
    quantiles = forecast.quantiles(style.probabilities(options.levels_or()))
    points = [_points(paths[:, row], quantiles[:, row], law.is_discrete) for row in rows]
    # The density takes one value for every period at once.
    grid = np.zeros((max(map(len, points)), len(y)))
    for row, places in zip(rows, points, strict=True):
        grid[:, row] = np.resize(places, len(grid))
    with np.errstate(all="ignore"):
        heights = np.exp([law.logpdf(values) for values in grid])
        scores = law.logpdf(y)

    panels = []
    for row, places in zip(rows, points, strict=True):
        remarks = _atoms(paths[:, row], law.is_discrete)
        if not np.isnan(y[row]):
            remarks.append(f"log score {scores[row]:.2f}")
        titles = name, label(forecast.index[row]), ", ".join(remarks)
        curve = places, heights[: len(places), row], law.is_discrete
        panels.append(forecasts.Density(*titles, *curve, quantiles[:, row], y[row]))
    return panels


def _points(draws: np.ndarray, quantiles: np.ndarray, is_discrete: bool) -> np.ndarray:
    """Where to take one period's density."""
    draws, quantiles = draws[np.isfinite(draws)], quantiles[np.isfinite(quantiles)]
    if not len(draws):
        raise DataError("All paths have exploded, so there is no density to draw. Choose an earlier end.")
    low, lower, median, upper, high = np.quantile(draws, [0.0005, 0.25, 0.5, 0.75, 0.9995], method="nearest")
    if reach := _FURTHEST * (upper - lower):
        low, high = max(low, median - reach), min(high, median + reach)
    low, high = quantiles.min(initial=low), quantiles.max(initial=high)
    if not is_discrete:  # without the ends, at which a bound may have a probability and no density
        inner = np.linspace(low, high, _POINTS)[1:-1]
        return np.unique(np.r_[inner, quantiles[(low < quantiles) & (quantiles < high)]])
    if (draws != draws.round()).any():
        return np.unique(draws[(low <= draws) & (draws <= high)])[:_POINTS]
    return np.arange(np.floor(low), high + 1, np.ceil((high - low + 1) / _POINTS))


def _atoms(draws: np.ndarray, is_discrete: bool) -> list[str]:
    """The probability of a bound, such as zero, which the density of a continuous law does not show."""
    least = draws.min()
    share = (draws == least).mean()
    is_atom = not is_discrete and np.isfinite(least) and share > max(_LEAST_ATOM, 1 / len(draws))
    return [f"P({least:g}) = {share:.2f}"] if is_atom else []
