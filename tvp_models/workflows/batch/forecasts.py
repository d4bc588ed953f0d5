"""The forecasts of a batch: simulated a group at a time, and summarised in one table."""

import contextlib
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.errors import DataError, TVPWarning, collecting, listing, warn
from tvp_models.inference.lanes import Lanes
from tvp_models.models.base import Model
from tvp_models.results.densities import smoothed
from tvp_models.results.fit import Fit
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictive import Details
from tvp_models.results.summary import is_dominated, quantiles
from tvp_models.results.unlabelled import Unlabelled
from tvp_models.results.walks import Request, Simulated, Walk, walk_together

_MOST_WAITING, _MOST_BYTES = 64, 2**26  # series that are simulated together, and the size of their paths
_ORDINARY = 1e6  # in sds of the history. Paths within that are far from counting as exploded


class Summary(NamedTuple):
    """One series' rows of the table."""

    index: pd.Index
    columns: dict[str, np.ndarray]
    note: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Summary":
        columns = {str(name): column.to_numpy() for name, column in table.items()}
        return cls(table.index, columns, table.attrs.get("note", ""))


class Forecasts:
    """It takes the fits one by one, in any order. `futures` has the regressors of each series, in the table's order."""

    def __init__(
        self,
        futures: Mapping[Hashable, pd.DataFrame | None],
        horizon: int | None,
        dates: object,
        seed: int | None,
        level: float,
        untransformed: bool,
    ) -> None:
        self._futures, self._horizon, self._dates = futures, horizon, dates
        self._seed = None if seed is None else checks.seed(seed)
        self._level = checks.probability("level", level)
        self._untransformed = checks.flag("untransformed", untransformed)
        self._lanes = Lanes.for_one_fit(None, _MOST_WAITING)
        self._waiting = dict[Hashable, tuple[Unlabelled, list[Walk]]]()
        self._summaries, self._refusals = dict[Hashable, Summary](), dict[Hashable, str]()
        self._notes = dict[Hashable, list[TVPWarning]]()  # of each series that it has taken

    def __contains__(self, key: Hashable) -> bool:
        return key in self._notes

    def add(self, key: Hashable, fit: Unlabelled) -> None:
        seed = fit.settings.get("seed", 0) if self._seed is None else self._seed
        with self._attending(key):
            request = Request(self._horizon, self._futures[key], self._dates, seed)
            if walks := cast(Model, fit.model).walks(fit, request):
                self._waiting[key] = fit, walks
            else:
                self.add_labelled(key, fit.labelled())
        size = sum(walk.size for _, walks in self._waiting.values() for walk in walks)
        if len(self._waiting) >= _MOST_WAITING or size >= _MOST_BYTES:
            self._simulate()

    def add_labelled(self, key: Hashable, fit: Fit) -> None:
        with self._attending(key):
            forecast = fit.forecast(self._horizon, self._futures[key], dates=self._dates, seed=self._seed)
            if self._untransformed:
                forecast = forecast.untransformed()
            self._summaries[key] = Summary.of(forecast.summary(self._level))

    def table(self, names: list[str]) -> pd.DataFrame:
        """`names` are those of the levels that name a series. It gives one warning of each kind."""
        self._simulate()
        summaries = {key: self._summaries[key] for key in self._futures if key in self._summaries}
        refusals = {key: self._refusals[key] for key in self._futures if key in self._refusals}
        if not summaries:
            raise DataError(next(iter(refusals.values()), "No series has been fitted yet."))
        if refusals:
            warn(f"{len(refusals)} series have no forecast: {listing(refusals)}. {next(iter(refusals.values()))}")
        if noted := [key for key in summaries if self._notes[key]]:
            warn(f"The forecasts of {listing(noted)} need your attention. For {noted[0]!r}: {self._notes[noted[0]][0]}")
        table = _joined(summaries, names)
        if lacking := [key for key, summary in summaries.items() if summary.note]:
            table.attrs["note"] = f"For {listing(lacking)}: {summaries[lacking[0]].note}"
        return table

    def _simulate(self) -> None:
        waiting, self._waiting = self._waiting, {}
        walk_together([walk for _, walks in waiting.values() for walk in walks], self._lanes)
        for key, (fit, walks) in waiting.items():
            with self._attending(key):
                simulated = cast(Model, fit.model).simulated(fit, walks)
                self._summaries[key] = _summary(simulated, self._level, self._untransformed)

    @contextlib.contextmanager
    def _attending(self, key: Hashable) -> Iterator[None]:
        try:
            with collecting(self._notes.setdefault(key, [])):
                yield
        except DataError as error:
            self._refusals[key] = f"For {key!r}: {error}"


def _summary(simulated: Simulated, level: float, untransformed: bool) -> Summary:
    """A `Forecast` takes far longer to make than its table, so there is one only where it may have more to say."""
    paths, left_side = simulated.y.reshape(-1, len(simulated.dates)), simulated.left_side
    is_plain = simulated.has_mean and _are_ordinary(paths, simulated.history, simulated.negligible)
    if is_plain and untransformed and left_side:
        paths = left_side.transform(paths).inverse(paths)
        is_plain = _are_ordinary(paths, left_side.history, simulated.negligible)
    if not is_plain:
        forecast = _as_forecast(simulated)
        return Summary.of((forecast.untransformed() if untransformed else forecast).summary(level))
    tail = (1 - level) / 2
    lower, median, upper = quantiles(np.sort(paths, axis=0), [tail, 0.5, 1 - tail])
    columns = {"mean": paths.mean(0), "sd": paths.std(0, ddof=1), "median": median, "lower": lower, "upper": upper}
    return Summary(simulated.dates, columns)


def _are_ordinary(paths: np.ndarray, history: pd.Series, negligible: float) -> bool:
    values = history.to_numpy(float)
    values = values[~np.isnan(values)]
    is_near = (abs(paths - values.mean()) < _ORDINARY * values.std()).all()
    return bool(is_near and not is_dominated(paths, negligible).any())


def _as_forecast(simulated: Simulated) -> Forecast:
    """Of its density, the summary reads only what counts as negligible."""
    draws = xr.DataArray(simulated.y, {"time": simulated.dates.rename("time")}, ("chain", "draw", "time"))
    density = smoothed(np.zeros((1, len(simulated.dates))), True, simulated.negligible)
    return Forecast(draws, density, simulated.history, 0, simulated.has_mean, details=Details(simulated.left_side))


def _joined(summaries: Mapping[Hashable, Summary], names: list[str]) -> pd.DataFrame:
    first, *others = (summary.index for summary in summaries.values())
    lengths = [len(summary.index) for summary in summaries.values()]
    parts = pd.Index(list(summaries)).repeat(lengths), first.append(others)
    *outer, time = (part.get_level_values(level) for part in parts for level in range(part.nlevels))
    codes, levels = zip(*(labels.factorize() for labels in outer), time.factorize(sort=True), strict=True)
    index = pd.MultiIndex(levels, codes, names=[*names, *parts[1].names])

    def column(name: str) -> np.ndarray:
        blocks = zip(summaries.values(), lengths, strict=True)
        return np.concatenate([summary.columns.get(name, np.full(rows, np.nan)) for summary, rows in blocks])

    columns = dict.fromkeys(name for summary in summaries.values() for name in summary.columns)
    return pd.DataFrame({name: column(name) for name in columns}, index)
