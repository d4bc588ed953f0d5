"""The result of `backtest`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from tvp_models import checks
from tvp_models.data.calendar import Time, label
from tvp_models.description import Config, one_of
from tvp_models.errors import ConfigError, ConvergenceWarning, DataError, TVPWarning, listing
from tvp_models.models.signals.dsc import DSC
from tvp_models.plots.options import MOST_PANELS, Options, Plot, Plots, draw
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.result import Result
from tvp_models.results.scores import normal_score_table
from tvp_models.results.storage import decode_index
from tvp_models.workflows.backtest import statistics
from tvp_models.workflows.backtest.findings import conditions, findings, overlap
from tvp_models.workflows.output_folder import OutputFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW = {"rows": np.nan, "converged": False, "ess": np.nan, "r_hat": np.nan, "notes": "", "failure": ""}
_LEADING = ["model", "origin", "horizon", "time", "series", "observed"]
_SHOWN = 40
_READING = (
    "Lower is better for rmse, crps and pinball, the mean loss of the 5%, 10%, ..., 95% quantiles. Higher is better "
    "for log_score; log_score_se is its Monte Carlo error."
)


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """The result of `backtest`: every model's out-of-sample forecasts, and their scores.

    Attributes:
        scores: a frame with a row for each forecast. `model`, `origin`, `horizon`, `time` and `series` say which it is.
            `mean`, `sd`, `median`, `lower` and `upper` describe it, and `log_score`, `crps`, `pinball` and `pit` hold
            it against the `observed` value. Where `has_mean` is false, `mean` is the median and `sd` is half the width
            of the 68% interval.
        windows: a frame indexed by model and origin, with the fit's number of `rows`, whether it `converged`, its
            smallest `ess` and largest `r_hat`, its `notes` and any `failure`.
        benchmark: the model that `summary` and `plot` compare with, if they are given none.
    """

    scores: pd.DataFrame
    windows: pd.DataFrame
    header: Config  # as in the folder's manifest
    benchmark: str | None = None

    @classmethod
    def of(cls, folder: OutputFolder) -> "Backtest":
        """Read the result from the folder that a run has filled. To open a saved backtest, use `tvp.load`.

        Args:
            folder: the run's record of its windows.

        Returns:
            The backtest.

        Raises:
            DataError: if no window could be fitted.
        """
        dates = {label(date): date for date in decode_index(*folder.header["dates"])}
        windows, scores = [], []
        for model, tasks in folder.header["origins"].items():
            for name, origins in tasks.items():
                record = folder.records[name]
                entries = record.get("windows") or [{"origin": at, "failure": record["failure"]} for at in origins]
                windows += [{"model": model} | _WINDOW | window for window in entries]
                fitted = [window["converged"] for window in entries if "failure" not in window]
                for table, converged in zip(record.get("scores", []), fitted, strict=True):
                    rows = pd.DataFrame(table).assign(model=model, converged=converged)
                    scores.append(
                        rows.assign(model=model + ": " + rows.pop("candidate")) if "candidate" in rows else rows
                    )
        if not scores:
            raise DataError(f"No window could be fitted. For {windows[0]['model']!r}: {windows[0]['failure']}")
        table, fits = pd.concat(scores, ignore_index=True), pd.DataFrame(windows)
        table = table.assign(origin=table["origin"].map(dates), time=table["time"].map(dates))
        if "joint_log_score" not in table:  # the models have the same target, whatever each calls it
            table["series"] = table["series"].iloc[0] if _one_target(table) else table["series"]
        fits = fits.assign(origin=fits["origin"].map(dates)).set_index(["model", "origin"])
        return cls(table[_LEADING + [name for name in table if name not in _LEADING]], fits, folder.header)

    @property
    def seed(self) -> int:
        """The seed from which each window's seed is derived."""
        return self.header["seed"]

    @property
    def failures(self) -> dict[tuple[str, Time], str]:
        """The cause of each failure, by the model and the origin that could not be fitted or forecast."""
        return self.windows.query("failure != ''")["failure"].to_dict()

    @property
    def forecasts(self) -> pd.DataFrame:
        """The one-step forecasts as `DSC` takes them: `observed`, and each model's `NAME_mean` and `NAME_variance`.

        It raises a `ConfigError` unless the backtest has one series and the horizon 1.
        """
        rows = self.scores.query("horizon == 1")
        if rows.empty or rows["series"].nunique() > 1:
            raise ConfigError("A combination needs the forecasts of one series at horizon 1.")
        wide = rows.assign(variance=rows["sd"] ** 2).pivot(index="time", columns="model")
        parts = [wide[part][rows["model"].unique()].add_suffix(f"_{part}") for part in ("mean", "variance")]
        return pd.concat([wide["observed"].median(axis=1).rename("observed"), *parts], axis=1).rename_axis(columns=None)

    def with_combination(self, combination: DSC = DSC(), name: str = "DSC") -> Self:
        """Add one more model at horizon 1: the combination of all others, chosen by their scores up to each date.

        Args:
            combination: the `DSC` model that combines the forecasts.
            name: what to call the combination.

        Returns:
            A new backtest, whose `scores` include the combination's.

        Raises:
            ConfigError: if a model has that name already, `combination` is not a `DSC`, or the backtest does not have
                one series and the horizon 1.
            DataError: if there are too few forecasts to combine.
        """
        if checks.text("name", name) in self._models:
            raise ConfigError(f"A model is called {name!r} already. Give the combination another name.")
        table = self.forecasts  # numbered, since a date without a target has no row
        combination = one_of(DSC)("combination", combination)
        if (delay := self.header.get("delay", 1)) > 1:  # it learns the targets no sooner than the models do
            combination = replace(combination, horizon=max(combination.horizon, delay))
        fit = combination.fit(table.reset_index(drop=True), progress=False)
        combined = fit.forecasts.set_axis(table.index).dropna()
        by_time = self.scores.query("horizon == 1").groupby("time")
        places = by_time[["origin", "horizon", "series"]].first().assign(converged=by_time["converged"].all())
        places = places.loc[combined.index]
        scores = normal_score_table(combined["mean"], combined["variance"], combined["observed"], self.header["level"])
        rows = places.rename_axis("time").reset_index().assign(model=name, **scores)
        return replace(self, scores=pd.concat([self.scores, rows], ignore_index=True))

    def summary(self, benchmark: str | None = None) -> pd.DataFrame:
        """The mean scores of each model at each horizon.

        Lower is better for `rmse`, `crps` (the continuous ranked probability score) and `pinball` (the mean loss of the
        5%, 10%, ..., 95% quantiles). Higher is better for `log_score`. Comparisons with a benchmark use the forecasts
        that both models made.

        Args:
            benchmark: the name of the model to compare with; by default the backtest's `benchmark`.

        Returns:
            A frame indexed by model and horizon, and by series if there are several. Beside those scores it has the
            number of `forecasts`, the Monte Carlo error `log_score_se`, the `coverage` of the intervals and the share
            of fits that `converged`. Joint models add `joint_log_score`. A benchmark adds `rmse_ratio`, `crps_ratio`,
            `pinball_ratio` and `log_score_gain`, and the p-values of Diebold-Mariano tests of equal accuracy: `p_rmse`,
            `p_crps`, `p_pinball` and `p_log_score`.

        Raises:
            ConfigError: if no model has the name `benchmark`.
        """
        benchmark = self._benchmark(benchmark)
        groups, rows = dict(iter(self.scores.groupby(["model", "horizon", "series"], sort=False))), {}
        for (model, horizon, series), scores in groups.items():
            rows[model, horizon, series] = statistics.averages(scores)
            if (other := groups.get((benchmark, horizon, series))) is not None:
                rows[model, horizon, series] |= statistics.relative(scores, other, overlap(self.header, horizon))
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "horizon", "series"])
        return table if self.scores["series"].nunique() > 1 else table.droplevel("series")

    def plot(self, kind: str | None = None, *, benchmark: str | None = None, **options: object) -> "Figure":
        """Draw the models' cumulative scores, their calibration or their forecasts.

        Args:
            kind: `"lpds"`, the default, is the cumulative log score less the benchmark's. `"pit"` is the histogram of
                the probability integral transforms, and `"forecasts"` the forecasts with what was observed, both at the
                shortest horizon.
            benchmark: the name of the model to compare with; by default the backtest's `benchmark`.
            **options: `terms`, `levels`, `ax`, `start`, `end` and `common_scale`, as in `Fit.plot`. `terms` names
                models, by default the twelve with the best log score. For `"pit"`, `levels` are those of the range in
                which a calibrated model's bars lie, by default 95%. `"forecasts"` can only show the `level` with which
                the backtest ran.

        Returns:
            The Matplotlib figure. With `ax`, it is the figure that holds those axes.

        Raises:
            ConfigError: if the kind, the benchmark or a term is unknown, an option is wrong or does not apply to this
                kind, or `ax` does not have one `Axes` for each panel.
            DataError: if `start` or `end` is not written like the data's dates, or nothing lies between them.
        """
        plots = replace(self, benchmark=self._benchmark(benchmark)).plotters()
        return draw(plots, kind, Options.of(**options))

    @property
    def _models(self) -> list[str]:
        return list(self.scores["model"].unique())

    def _benchmark(self, name: str | None) -> str | None:
        name = self.benchmark if name is None else name
        return None if name is None else checks.choice("benchmark", name, self._models)

    def troubles(self) -> list[TVPWarning]:
        """One warning of each kind for the whole backtest."""
        fitted = self.windows.query("failure == ''")
        slow = fitted.index[~fitted["converged"]]
        kinds = {
            ("failed", TVPWarning): self.windows["failure"][self.windows["failure"] != ""],
            ("have notes", TVPWarning): fitted["notes"][fitted["notes"] != ""],
            ("have not converged", ConvergenceWarning): pd.Series("Raise draws, or set target_ess.", slow),
        }
        return [
            category(
                f"{len(texts)} of {len(self.windows)} windows {kind}: "
                f"{listing((f'{model} at {label(origin)}' for model, origin in texts.index), 3)}. {texts.iloc[0]} "
                "See backtest.windows."
            )
            for (kind, category), texts in kinds.items()
            if len(texts)
        ]

    def overview(self) -> list[Section]:
        time, table = self.scores["time"], self.summary()
        heading = (
            f"{len(self.windows)} fits, forecasting {label(time.min())} to {label(time.max())}; seed {self.seed}.",
            *([*map(str, self.troubles())] or ["Every fit converged."]),
        )
        table = table.nlargest(_SHOWN, "log_score") if len(table) > _SHOWN else table
        against = table.filter(regex="_ratio$|_gain$|^p_")
        coverage = f"coverage is that of the {self.header['level']:.0%} intervals."
        medians = self.scores.query("not has_mean")["model"].unique()
        notes = (
            [f"The median stands in for the mean of {listing(medians)}, which may not exist."] if len(medians) else []
        )
        if len(unscored := self.scores[self.scores["crps"].isna()]["model"].unique()):
            notes.append(f"Some forecasts of {listing(unscored)} have tails too heavy for a CRPS. Compare pinball.")
        if turned := self.header.get("untransformed"):
            notes.append(
                f"The left sides differ, so the forecasts of {listing(turned)} were turned back, and all scores are in "
                f"the units of {listing(self.scores['series'].unique())}."
            )
        sections = [
            Section("Backtest", notes=(*heading, *conditions(self.header))),
            Section("Scores", table.drop(columns=against.columns), (f"{_READING} {coverage}", *notes)),
        ]
        test = "The p-values are those of Diebold-Mariano tests of equal accuracy."
        return sections + ([Section(f"Against {self.benchmark}", against, (test,))] if self.benchmark else [])

    @property
    def report_level(self) -> float:
        return self.header["level"]

    def report_findings(self, forecast: object, level: float) -> Findings:
        return findings(self, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "scores": self.scores.set_index("model"), "windows": self.windows}

    def plotters(self) -> Plots:
        from tvp_models.plots import evaluation

        def rows(options: Options) -> pd.DataFrame:
            """Of very many models the best, unless `terms` chooses."""
            best = self.scores.groupby("model")["log_score"].mean().nlargest(MOST_PANELS).index
            return self.scores if options.terms else self.scores[self.scores["model"].isin([*best, self.benchmark])]

        def nearest(options: Options) -> pd.DataFrame:
            return rows(options).query("horizon == horizon.min()")

        return {
            "lpds": Plot(
                "Cumulative log predictive score",
                lambda options: evaluation.cumulative_scores(rows(options), self.benchmark, options),
                refuses=("levels",),
            ),
            "pit": Plot("Calibration", lambda options: evaluation.calibration(nearest(options), options)),
            "forecasts": Plot(
                "Forecasts",
                lambda options: evaluation.forecasts(nearest(options), self.header["level"], options),
                keeps_levels=True,
            ),
        }

    def report_config(self) -> Config:
        return {"models": self.header["models"]}


def _one_target(scores: pd.DataFrame) -> bool:
    spread = scores.groupby(["origin", "time"])["observed"].agg(np.ptp)
    return bool((spread <= 1e-9 * scores["observed"].abs().max()).all())
