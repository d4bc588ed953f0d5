"""The result of `causal_impact`."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy  # its stats load on first use
import xarray as xr

from tvp_models.data.calendar import label
from tvp_models.description import Config
from tvp_models.errors import warn, warn_of
from tvp_models.plots.options import Plot, Plots
from tvp_models.results.display import Section
from tvp_models.results.findings import Findings
from tvp_models.results.result import Result
from tvp_models.results.series_fit import SeriesFit
from tvp_models.results.summary import quantiles
from tvp_models.workflows.execution import Cluster, Execution
from tvp_models.workflows.impact.findings import findings
from tvp_models.workflows.impact.placebos import Finding, Placebos

if TYPE_CHECKING:
    from tvp_models.workflows.impact.run import Experiment

_NEAR_ZERO = "The counterfactual total may be zero or of either sign, so the relative effect means little."


class CausalImpact(Result):
    """The result of `causal_impact`: the series against what was expected without the intervention.

    Estimates are posterior medians, and intervals are equal-tailed. Totals count the periods in which y is observed.

    Attributes:
        fit: the model's fit to the rows before the intervention.
        level: the probability of the intervals.
        counterfactual: the draws of y without the intervention, from its start on, with the dimensions chain, draw and
            time.
        tail_probability: the posterior probability that the total effect has the opposite sign to its estimate.
        significant: whether the interval of the total effect excludes zero.
    """

    def __init__(self, fit: SeriesFit, observed: pd.Series, expected: xr.DataArray, experiment: "Experiment") -> None:
        self.fit, self.level, self.series, self._expected = fit, experiment.level, observed, expected
        self.experiment, self.in_time = experiment, list[CausalImpact]()  # the placebo, once it is made
        self.across_controls: Placebos | None = None
        self._is_after = np.asarray(observed.index >= experiment.start)
        self.counterfactual, self.treated = expected.isel(time=self._is_after), observed[self._is_after]
        self._draws = self.counterfactual.to_numpy().reshape(-1, len(self.treated))
        self._total = self._draws[:, self.treated.notna()].sum(1)
        effect = self.treated.sum() - self._total
        self.tail_probability = float((min((effect >= 0).sum(), (effect <= 0).sum()) + 1) / (len(effect) + 1))
        self.significant = self._excludes_zero(effect)
        self.has_relative_effect = self._excludes_zero(self._total)
        if not self.has_relative_effect:
            warn(_NEAR_ZERO)

    def summary(self) -> pd.DataFrame:
        """The effect of the intervention, for each period on average and in total.

        Returns:
            A frame with the rows `average` and `cumulative`, and the columns `observed`, `counterfactual`, `effect` and
            `relative`. The last is the effect as a share of the counterfactual's size, and the others are in the units
            of y. Each estimate has its interval in columns such as `effect_lower` and `effect_upper`. If
            `control_placebos` has contradicted the intervals, `attrs["note"]` says so.
        """
        observed, total = self.treated.sum(), self._total
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = self._estimate((observed - total) / abs(total), "relative")
        rows = {
            name: {"observed": observed / count}
            | self._estimate(total / count, "counterfactual")
            | self._estimate((observed - total) / count, "effect")
            | relative
            for name, count in (("average", self.treated.count()), ("cumulative", 1))
        }
        table = pd.DataFrame.from_dict(rows, orient="index")
        if self.across_controls and self.across_controls.contradiction:
            table.attrs["note"] = self.across_controls.contradiction
        return table

    def effects(self) -> pd.DataFrame:
        """The effect in each period from the start of the intervention on.

        Returns:
            A frame indexed by time, with the columns `observed`, `counterfactual`, `effect` and `cumulative` (the
            effect so far), in the units of y. Each estimate has its interval in columns such as `effect_lower` and
            `effect_upper`.
        """
        pointwise = self.treated.to_numpy() - self._draws
        columns = self._estimate(self._draws, "counterfactual") | self._estimate(pointwise, "effect")
        cumulative = self._estimate(np.nancumsum(pointwise, axis=1), "cumulative")
        return pd.DataFrame({"observed": self.treated, **columns, **cumulative})

    def describe(self) -> str:
        """The finding in plain words.

        Returns:
            A paragraph with the effect, its interval and the assumptions under which it is causal.
        """
        (_, each), (_, total) = self.summary().iterrows()
        name, dates = self.treated.name, self.treated.index

        relative = (
            f", or {_interval(total, 'relative', '{:+.1%}'.format)}." if self.has_relative_effect else f". {_NEAR_ZERO}"
        )
        finding = f"excludes zero: {name} was {'higher' if total['effect'] > 0 else 'lower'} than expected"
        finding = finding if self.significant else "includes zero: the data show no clear effect"
        return (
            f"From {label(dates[0])} to {label(dates[-1])}, {name} averaged {_plain(each['observed'])}. Without the "
            f"intervention the model expects {_interval(each, 'counterfactual')}. The effect is "
            f"{_interval(each, 'effect')} a period and {_interval(total, 'effect')} in all{relative} "
            f"The {self.level * 100:g}% interval {finding}"
            f" (tail probability {self.tail_probability:.3g}). This is the effect of the intervention only if it left "
            f"the controls alone and nothing else changed their link with {name}."
        ) + (f" {self.across_controls.describe()}" if self.across_controls else "")

    def placebo(self) -> "CausalImpact":
        """Repeat the analysis on the last periods before the intervention, where there should be no effect.

        It takes as many periods as the real analysis, but at most a third of those before the intervention. The model
        is fitted once more. After that, printing this result shows the placebo too.

        Returns:
            The `CausalImpact` of the imagined intervention.

        Raises:
            DataError: if the model cannot be fitted to the rows that are left before it.
        """
        self.in_time = self.in_time or [self.experiment.earlier()]
        return self.in_time[0]

    def control_placebos(
        self,
        controls: Sequence[str] | None = None,
        *,
        executor: Executor | Cluster | None = None,
        device: str | None = None,
        vectorize: bool | None = None,
    ) -> pd.DataFrame:
        """Repeat the analysis with each control in turn as the treated series, and the real one left out.

        After that, `describe()` and the printed result give the real effect's rank and say whether the placebos
        contradict the model's interval, and `plot("placebos")` draws them.

        Args:
            controls: the names of the controls to take; by default all numeric regressors with more than two values.
            executor: what runs the fits, as in `fit_many`.
            device: where to compute, as in `fit_many`.
            vectorize: whether the fits run side by side in one program, as in `fit_many`.

        Returns:
            A frame with a row for each series, the real one included. It has the total `effect` with `effect_lower` and
            `effect_upper`, the `relative` and the `standardized` effect, the `rank` of the latter's size and its
            `p_value`, the flags `significant`, `converged` and `treated`, and any `notes`. `attrs["failures"]` has the
            cause for each control that could not be fitted.

        Raises:
            ConfigError: if the model has no such controls.
            DataError: if none of them could be fitted.
        """
        execution = Execution(self.experiment.settings, executor, device, vectorize)
        findings, records = self.experiment.across(self.experiment.controls(controls), execution)
        treated = self.treated.name
        self.across_controls = Placebos(treated, {treated: self.finding(), **findings}, records, self.level)
        warn_of(self.across_controls.troubles())
        return self.across_controls.table.copy()

    def finding(self) -> Finding:
        """The effect is standardized by its interval's half towards zero, so a larger one is further from chance."""
        total = self.summary().loc["cumulative"]
        effect = total["effect"]
        reach = effect - total["effect_lower"] if effect > 0 else total["effect_upper"] - effect
        sd = reach / scipy.stats.norm.ppf((1 + self.level) / 2)
        cumulative = self.effects()["cumulative"]
        path = (cumulative / sd).where(cumulative != 0, 0)  # a rare count may have no spread
        row = total[["effect", "effect_lower", "effect_upper", "relative"]].to_dict()
        row |= {"standardized": path.iloc[-1], "significant": self.significant, "converged": self.fit.converged}
        return Finding(row, path)

    def _estimate(self, draws: np.ndarray, name: str) -> Config:
        tail = (1 - self.level) / 2
        return dict(zip((name, f"{name}_lower", f"{name}_upper"), quantiles(draws, [0.5, tail, 1 - tail]), strict=True))

    def _excludes_zero(self, draws: np.ndarray) -> bool:
        _, lower, upper = self._estimate(draws, "").values()
        return bool(lower > 0 or upper < 0)

    def overview(self) -> list[Section]:
        table = self.summary()
        parts = {
            f"{row} {name}": table.loc[row].filter(regex=f"^{name}").tolist()
            for row in table.index
            for name in ("observed", "counterfactual", "effect")
        } | {"relative effect": table.iloc[0].filter(like="relative").tolist()}
        shown = pd.DataFrame(
            [dict(zip(("estimate", "lower", "upper"), row, strict=False)) for row in parts.values()], parts
        )
        sections = [
            self.fit.overview()[0],
            Section(f"Causal impact, with {self.level * 100:g}% intervals", shown, (self.describe(),)),
            *([self.across_controls.section()] if self.across_controls else []),
        ]
        return sections + [Section("Placebo", notes=(_as_placebo(placebo),)) for placebo in self.in_time]

    @property
    def report_level(self) -> float:
        return self.level

    def report_findings(self, forecast: object, level: float) -> Findings:
        return findings(self, level)

    def report_tables(self) -> dict[str, pd.DataFrame]:
        placebos = {"placebos": self.across_controls.table} if self.across_controls else {}
        return {"summary": self.summary(), "effects": self.effects()} | placebos

    def plotters(self) -> Plots:
        from tvp_models.plots import evaluation

        draw = functools.partial(evaluation.impact, self.series, self._expected, self._is_after, self.level)
        plots = {"impact": Plot("Causal impact", draw)}
        if self.across_controls:
            caption = "Placebos across the controls"
            plots["placebos"] = Plot(caption, self.across_controls.plot, refuses=("common_scale",), keeps_levels=True)
        return plots

    def report_config(self) -> Config:
        return self.fit.report_config()


def _as_placebo(placebo: CausalImpact) -> str:
    total = _interval(placebo.summary().loc["cumulative"], "effect")
    doubt = "The model finds an effect where there was none, so doubt the real one."
    verdict = doubt if placebo.significant else "As it should, the interval includes zero."
    return f"An intervention imagined at {label(placebo.treated.index[0])} gets a total effect of {total}. {verdict}"


def _plain(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"


def _interval(row: pd.Series, column: str, form: Callable[[float], str] = _plain) -> str:
    return f"{form(row[column])} ({form(row[f'{column}_lower'])} to {form(row[f'{column}_upper'])})"
