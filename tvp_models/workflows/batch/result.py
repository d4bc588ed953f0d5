"""The result of `fit_many`."""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from tvp_models.data.expression import Functions
from tvp_models.data.many_series import future_tables, plain_key
from tvp_models.description import Config
from tvp_models.errors import ConvergenceWarning, DataError, listing, warn
from tvp_models.models.base import FitType, Model
from tvp_models.models.from_config import stored_model
from tvp_models.plots.options import DATES, Plot, Plots
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.fit import Fit
from tvp_models.results.result import Result
from tvp_models.results.unlabelled import Unlabelled
from tvp_models.workflows.batch.findings import findings
from tvp_models.workflows.batch.forecasts import Forecasts
from tvp_models.workflows.batch.stored_fits import StoredFits
from tvp_models.workflows.output_folder import OutputFolder
from tvp_models.workflows.pieces import Piece

_SHOWN, _KEPT_LABELLED = 20, 4
_COLUMNS = {"rows": np.nan, "converged": False, "ess": np.nan, "r_hat": np.nan, "notes": "", "failure": ""}


class Batch(Result, Mapping[Hashable, FitType]):
    """The result of `fit_many`: a mapping from each series that was fitted to its fit.

    `batch[name]` is one fit. The batch holds plain arrays, in memory or in its output folder, and makes the fit from
    them when it is asked for.

    Attributes:
        failures: the cause of the failure, for each series that could not be fitted.
        out_of_date: in a folder that `tvp.load` opened, the series whose fit is from before the latest change of the
            model, the settings or the data, each with the reason.
        seed: the seed from which each series' seed is derived.
    """

    def __init__(
        self, folder: OutputFolder, functions: Functions | None, tables: Mapping[Hashable, pd.DataFrame] | None = None
    ) -> None:
        self._folder, self._functions, self.seed = folder, functions, folder.header["seed"]
        self._tasks = {key: task_name(key) for key in map(plain_key, folder.header["series"])}
        self._records = {key: folder.records[name] for key, name in self._tasks.items() if name in folder.records}
        self.out_of_date = {key: row["out_of_date"] for key, row in self._records.items() if "out_of_date" in row}
        self.failures = {key: record["failure"] for key, record in self._records.items() if "failure" in record}
        self._inputs = tables or {}  # each series' table, if its fit need not be read for it
        self._stored = StoredFits(folder.pieces, functions) if folder.folder else None
        self._labelled = dict[Hashable, Fit]()  # the last few

    def __getitem__(self, key: Hashable) -> FitType:
        if key not in self:
            raise KeyError(f"{key!r} was not fitted. {self.failures[key]}" if key in self.failures else key)
        if (fit := self._labelled.get(key)) is None:
            name, folder = self._tasks[key], self._folder
            fit = self._stored.fit(folder.pieces.results[name]) if self._stored else folder.fits[name].labelled()
            self._labelled = dict([*self._labelled.items(), (key, fit)][-_KEPT_LABELLED:])
        return cast(FitType, fit)

    def groups(self) -> Iterator[dict[Hashable, Unlabelled]]:
        """The fits as plain arrays, a file at a time and in no set order. It leaves out those that were saved whole."""
        if not self._stored:
            yield {key: self._folder.fits[self._tasks[key]] for key in self}
            return
        by_file = defaultdict[str, dict[Hashable, Piece]](dict)
        for key in self:
            piece = self._folder.pieces.results[self._tasks[key]]
            if piece.place is not None:
                by_file[piece.stem][key] = piece
        for pieces in by_file.values():
            group = self._stored.group(next(iter(pieces.values())))
            yield {key: group[piece.place or 0] for key, piece in pieces.items()}

    def __contains__(self, key: object) -> bool:
        return key in self._records and key not in self.failures

    def __iter__(self) -> Iterator[Hashable]:
        return (key for key in self._records if key not in self.failures)

    def __len__(self) -> int:
        return len(self._records) - len(self.failures)

    def summary(self) -> pd.DataFrame:
        """How the fit of each series went.

        Returns:
            A frame indexed by series, with its number of `rows`, whether it `converged`, its smallest `ess` and largest
            `r_hat`, its `notes`, any `failure`, and whether the fit is `out_of_date`.
        """
        table = pd.DataFrame([_COLUMNS | record for record in self._records.values()], pd.Index(list(self._records)))
        reasons = [self.out_of_date.get(key, "") for key in self._records]
        table["notes"] = [f"{reason} {notes}".strip() for reason, notes in zip(reasons, table["notes"], strict=True)]
        table["out_of_date"] = [bool(reason) for reason in reasons]
        return table.rename_axis(self._names)

    def forecast(
        self,
        horizon: int | None = None,
        data: Any = None,
        *,
        dates: Any = None,
        seed: int | None = None,
        level: float = 0.95,
        untransformed: bool = False,
    ) -> pd.DataFrame:
        """Forecast every series, and put the summaries in one table.

        A series that cannot be forecast is left out, and a warning names it.

        Args:
            horizon: the number of periods; by default as many as `data` has dates, or one.
            data: the regressors in those periods: a long table like the fitted one, or one table for all series.
            dates: the dates to forecast, in place of a horizon.
            seed: the seed of the random numbers; by default each fit's own.
            level: the probability of the equal-tailed intervals.
            untransformed: whether to undo a left side such as `log(y)` in each path, as `Forecast.untransformed` does.

        Returns:
            A frame indexed by series and time, with the columns `mean`, `sd`, `median`, `lower` and `upper`. A series
            without a sound mean has no `mean` and `sd`, and `attrs["note"]` says why.

        Raises:
            ConfigError: if `horizon`, `dates`, `seed` or `level` is not valid, or the left side cannot be undone.
            DataError: if no series can be forecast.
        """
        futures = future_tables(data, self._folder.header["by"], self)
        forecasts = Forecasts(futures, horizon, dates, seed, level, untransformed)
        for group in self.groups():
            for key, fit in group.items():
                forecasts.add(key, fit)
        for key in self:
            if key not in forecasts:  # an older folder holds it
                forecasts.add_labelled(key, self[key])
        table = forecasts.table(self._names)
        if self.out_of_date:
            table.attrs["out_of_date"] = self._outdated()
        return table

    @property
    def _names(self) -> list[str]:
        return list(self._folder.header["by"] or ["series"])

    def warn_of_troubles(self) -> None:
        """One warning of each kind for the whole batch."""
        if not self:
            key, cause = next(iter(self.failures.items()))
            raise DataError(f"No series could be fitted. For {key!r}: {cause}{self._earlier_fits()}")
        table = self.summary().query("failure == ''")
        if self.failures:
            warn(f"{self._failed()} See batch.failures.")
        if len(noted := table.index[table["notes"] != ""]):
            warn(f"There are notes on {listing(noted)} in batch.summary(). The first: {table['notes'][noted[0]]}")
        if len(slow := table.index[~table["converged"]]):
            warn(
                f"{len(slow)} of {len(table)} fits have not converged: {listing(slow)}. "
                "Raise draws, or set target_ess.",
                ConvergenceWarning,
            )

    def _failed(self) -> str:
        key, cause = next(iter(self.failures.items()))
        count = f"{len(self.failures)} of {len(self._records)}"
        return f"{count} series failed: {listing(self.failures)}. For {key!r}: {cause}{self._earlier_fits()}"

    def _earlier_fits(self) -> str:
        kept = [key for key in self.failures if self._stored and self._tasks[key] in self._folder.pieces.results]
        return f" The folder keeps the earlier fits of {listing(kept)}, which tvp.load opens." if kept else ""

    def _outdated(self) -> str:
        return f"The fits of {len(self.out_of_date)} series are out of date: {listing(self.out_of_date)}."

    def overview(self) -> list[Section]:
        table = self.summary().query("failure == ''")
        converged = f"{len(table)} series were fitted, and {table['converged'].mean():.1%} of them converged."
        facts = [f"{converged} Seed {self.seed}."]
        facts += [self._failed()] if self.failures else []
        facts += [self._outdated()] if self.out_of_date else []
        shown = table[["rows", "converged", "ess", "r_hat"]].sort_values(["converged", "ess"]).head(_SHOWN)
        return [
            Section(repr(self._model()), notes=tuple(facts)),
            Section("The series with the fewest effective draws", shown),
        ]

    def _model(self) -> Model:
        return stored_model(self._folder.header["model"], self._functions)

    def _rows_of(self, key: Hashable) -> pd.DataFrame:
        return self._inputs[key] if key in self._inputs else self[key].data

    def report_findings(self, forecast: object, level: float) -> Findings:
        table = forecast if isinstance(forecast, pd.DataFrame) else None
        return findings(self, self._model(), self._rows_of, table, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary()}

    def plotters(self) -> Plots:
        from tvp_models.plots import evaluation

        draw = functools.partial(evaluation.convergence, self.summary().query("failure == ''"))
        return {"convergence": Plot("Convergence", draw, refuses=("levels", *DATES, "common_scale"))}

    def report_config(self) -> Config:
        return {"model": self._folder.header["model"]}


def task_name(key: Hashable) -> str:
    return f"series {key!r}"
