"""The effect of an intervention: what came after it, less what a model of the time before expected."""

import functools
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models import checks
from tvp_models.binding.joint import BoundJoint
from tvp_models.data.calendar import Time, label
from tvp_models.data.columns import respelled
from tvp_models.data.design import Design
from tvp_models.data.feedback import columns_needed, left_columns
from tvp_models.data.spans import Spans
from tvp_models.data.tables import as_frame, in_time_order
from tvp_models.data.timeline import with_observed
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, DataError, collecting, concerning
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.base import Model
from tvp_models.models.fitting import Fitting, Job
from tvp_models.results.fit import Fit
from tvp_models.results.series_fit import SeriesFit
from tvp_models.workflows.execution import Execution
from tvp_models.workflows.impact.controls import as_treated, chosen_controls, without_expected_note
from tvp_models.workflows.impact.placebos import Finding
from tvp_models.workflows.impact.result import CausalImpact
from tvp_models.workflows.tasks import Outcomes, Record, Task, failure, labelled, notes_of

_LONGEST_PLACEBO = 1 / 3  # of the rows before the intervention


def causal_impact(
    model: Model,
    data: object,
    *,
    start: object,
    end: object = None,
    fit_until: object = None,
    level: float = 0.95,
    **settings: object,
) -> CausalImpact:
    """Estimate the effect of an intervention on a series.

    The model is fitted to the rows before the intervention. Its forecast of the later rows says what would have
    happened otherwise, and each draw of that forecast gives a draw of the effect.

        effect_t = y_t − forecast_t

    The model's regressors are the controls: series that move with y, and that the intervention has not touched.

    Args:
        model: a sampled model of one series, such as `AutoStructural("sales ~ control")`.
        data: a table indexed by time, with y and the controls both before and after the intervention.
        start: the first date that the intervention may have affected. The row that holds it counts as treated.
        end: the last date whose effect counts, with the row that holds it. None means the last row.
        fit_until: the last date to fit, if the periods just before `start` are in doubt. They are then neither fitted
            nor counted. None fits all rows that are sure to be over before `start`.
        level: the probability of all intervals. An effect is significant if its interval excludes zero.
        **settings: those of `model.fit`, such as `draws` and `seed`.

    Returns:
        The effect in each period and in total, with intervals, plots and placebo checks.

    Raises:
        ConfigError: if a setting is invalid, or the model is not a sampled model of one series at one frequency.
        DataError: if the dates lie outside the data, y is not observed from `start` on, or a control is missing there.

    References:
        - Brodersen, Gallusser, Koehler, Remy and Scott (2015), Inferring causal impact using Bayesian structural
          time-series models, *Annals of Applied Statistics*.
    """
    return Experiment.of(model, data, start, end, fit_until, level, Settings.of(settings, "causal_impact")).run()


@dataclass(frozen=True)
class Experiment:
    model: Model
    before: pd.DataFrame
    after: pd.DataFrame  # all rows that are forecast
    start: Time
    level: float
    settings: Settings

    @classmethod
    def of(
        cls, model: Model, data: object, start: object, end: object, fit_until: object, level: float, settings: Settings
    ) -> "Experiment":
        """Checked, so that no mistake waits for the sampler."""
        table = in_time_order(as_frame(data), repeats=True)
        if not len(dates := table.index):
            raise DataError("The data have no rows.")
        spans = Spans(dates, model)
        is_treated = spans.starting_with(start, "start")
        is_in_time = np.ones(len(dates), bool) if end is None else spans.ending_with(end, "end")
        ends_inside = end is None or spans.starting_with(end, "end").any()
        if is_treated[0] or not ends_inside or not (is_treated & is_in_time).any():
            raise DataError(
                f"The intervention, from {label(start)} to {label(dates[-1] if end is None else end)}, must lie within "
                f"the data and after their first row. They run from {label(dates[0])} to {label(dates[-1])}."
            )
        first = dates[is_treated][0]
        is_fitted = spans.surely_before(start, "start") if fit_until is None else spans.over_by(fit_until, "fit_until")
        if (is_fitted & is_treated).any():
            raise DataError(f"fit_until={fit_until!r} must lie before the start of the intervention, {label(first)}.")
        rows = table[is_fitted], table[~is_fitted & is_in_time]
        experiment = cls(one_of(Model)("model", model), *rows, first, checks.probability("level", level), settings)
        experiment.check()
        return experiment

    def run(self) -> CausalImpact:
        return self.impact(self.model.fit(self.before, **vars(self.settings)), with_history=True)

    def controls(self, wanted: object) -> list[str]:
        return chosen_controls(self.design(), self._table(), wanted)

    def across(self, controls: list[str], execution: Execution) -> tuple[dict[str, Finding], dict[str, Record]]:
        """The experiment on each control, as one batch: the findings of those that did not fail, and all records."""
        design, table, fitted = self.design(), self._table(), len(self.before)

        def experiment_on(control: str) -> Experiment:
            rows, seed = as_treated(design, table, control), derived_seed(self.settings.seed, control)
            settings = replace(self.settings, seed=seed, device=None)
            return replace(self, before=rows.iloc[:fitted], after=rows.iloc[fitted:], settings=settings)

        tasks = [Task(control, _findings_of, functools.partial(experiment_on, control)) for control in controls]
        findings, records = {}, {}
        for group, outcomes in execution.outcomes(tasks):
            found = iter(outcomes.fits)
            for task, record in zip(group, outcomes.records, strict=True):
                notes = without_expected_note(record.get("notes", ""), design, task.name)
                records[task.name] = record | {"notes": notes}
                if "failure" not in record:
                    findings[task.name] = next(found)
        fitted_controls = [control for control in controls if control in findings]
        return {name: findings[name] for name in fitted_controls}, {name: records[name] for name in controls}

    def impact(self, fit: Fit, with_history: bool) -> CausalImpact:
        design, fit = self.design(), cast(SeriesFit, fit)  # or an average of such fits
        after = fit.forecast(data=self.after, dates=self.after.index.unique()).draws
        frame, dates = with_observed(design, self.after)
        kept = (with_history & (np.arange(len(frame)) < len(design.frame))) | frame.index.isin(dates)
        rows = np.flatnonzero(kept)[design.first :]
        observed = pd.Series(
            design.evaluate(frame, design.first)[0][rows - design.first], frame.index[rows], name=design.target
        )
        expected = xr.concat([fit.posterior_predictive(), after], "time") if with_history else after
        return CausalImpact(fit, *_in_plain_units(design, frame, rows, observed, expected), self)

    def design(self) -> Design:
        with collecting([]):
            (design,) = self.model.bind(self.before).designs.values()
        return design

    def _table(self) -> pd.DataFrame:
        return respelled(pd.concat([self.before, self.after]), self.design().given)

    def earlier(self) -> CausalImpact:
        """With the intervention imagined before the real one."""
        dates = self.before.index.unique()
        start = dates[-max(min(self.after.index.nunique(), int(_LONGEST_PLACEBO * len(dates))), 1)]
        is_fitted = self.before.index < start
        experiment = replace(self, before=self.before[is_fitted], after=self.before[~is_fitted], start=start)
        with concerning("The placebo"):
            experiment.check()
        return experiment.run()

    def check(self) -> None:
        with collecting([]), concerning("Before the intervention"):
            bound = self.model.bind(self.before)
        if not self.model.is_sampled or isinstance(bound, BoundJoint) or not bound.observed.index.equals(bound.index):
            raise ConfigError(
                "causal_impact needs a sampled model of one series at one frequency, which "
                f"{type(self.model).__name__} is not. Use AutoStructural, with the controls as its regressors."
            )
        (design,), counted = bound.designs.values(), self.after[self.after.index >= self.start]
        if counted[sorted(design.formula.outputs)].isna().any(axis=1).all():
            raise DataError(
                f"{design.target!r} is not observed from {label(self.start)} on, so there is no effect to measure."
            )
        _refuse_treated_controls(design)
        design.calendar.refuse_closed(self.after.index)
        draws = self.model.checked_draws(bound, self.settings)
        try:
            bound.check_forecast(None, self.after, self.after.index.unique(), draws)
        except DataError as error:
            if not error.advice:  # no control is missing
                raise
            raise DataError(f"The controls must be known after the intervention too. {error.reason}") from None


def _findings_of(experiments: list[Experiment], lanes: Lanes) -> Outcomes:
    jobs = {Job(experiment.before, experiment.settings.seed): experiment for experiment in experiments}
    fitting = Fitting(experiments[0].settings, lanes)
    experiments[0].model.fit_group(list(jobs), fitting)
    findings = fitting.each(jobs, lambda job: jobs[job].impact(labelled(job, fitting), with_history=False).finding())
    records = [failure(job.error) if job.error else notes_of(job.warnings) for job in jobs]
    return Outcomes(records, list(findings.values()))


def _refuse_treated_controls(design: Design) -> None:
    """Any column of the left side may have been affected, but for a later one that is a regressor of its period."""
    formula, columns = design.formula, left_columns(design.formula)
    untouched = {column for column in columns[1:] if (column, 0) in formula.regressor_uses}
    if read := sorted(columns_needed(design) & set(columns) - untouched):
        raise ConfigError(
            f"The counterfactual would read {read[0]!r} after the intervention, although it is part of the left side "
            f"{design.target!r}.",
            "Use lags of the whole left side. If the intervention left that column alone, add the left side to the "
            "data as a column of its own, and write the right side with it.",
        )


def _in_plain_units(
    design: Design, frame: pd.DataFrame, rows: np.ndarray, observed: pd.Series, expected: xr.DataArray
) -> tuple[pd.Series, xr.DataArray]:
    """A sum of logs means little, so a left side such as log(sales) is turned back into sales."""
    formula = design.formula
    if len(formula.target.uses) > 1 or design.is_signed or not formula.is_solvable(frame):
        return observed, expected
    with np.errstate(over="ignore"):
        column, values = formula.target.solve(frame, rows, expected.to_numpy())  # type: ignore[misc]
    return frame[column].iloc[rows], expected.copy(data=values).rename(column)
