"""What a causal impact has found, in plain sentences."""

from typing import TYPE_CHECKING

import pandas as pd

from tvp_models.data.feedback import columns_needed
from tvp_models.results.findings import Findings, parameters
from tvp_models.results.wording import alike, counted, during, estimate, joined, when

if TYPE_CHECKING:
    from tvp_models.workflows.impact.result import CausalImpact


def findings(impact: "CausalImpact", level: float) -> Findings:
    before, observed = impact.fit.report_findings(None, level), impact.treated
    (_, each), (_, total) = impact.summary().iterrows()
    name, index, design = observed.name, impact.series.index, impact.experiment.design()
    controls = sorted(columns_needed(design))
    fitted = [
        f"This measures the effect on {name} of an intervention {during(observed.index[0], index)}. A model of the "
        f"time before it predicts what {name} would have been without it, for {counted(observed.count(), 'period')} "
        f"up to {when(observed.index[-1], index)}.",
        before.fitted[0],
    ]
    way = f"{name} was {'higher' if total['effect'] > 0 else 'lower'} than expected without the intervention."
    average = alike(each["observed"], *_bounds(each, "counterfactual"))[0]
    relative = estimate(*_bounds(100 * total, "relative"), unit="%")
    found = [
        way if impact.significant else "The data show no clear effect, since its interval includes zero.",
        f"It averaged {average}, where the model expects {estimate(*_bounds(each, 'counterfactual'), level)}."
        if impact.significant
        else f"{name} averaged {average}, where the model expects {estimate(*_bounds(each, 'counterfactual'), level)}.",
        f"The effect is {estimate(*_bounds(each, 'effect'))} a period and {estimate(*_bounds(total, 'effect'))} in all"
        f"{f', or {relative}' if impact.has_relative_effect else ''}.",
    ]
    assumption = (
        f"This is the intervention's effect only if it left {joined(controls, 4)} alone, and nothing else changed "
        f"{name} at that time."
        if controls
        else f"There is no control series, so this measures any change in {name} at that time, whatever caused it."
    )
    trust = [assumption, *map(_earlier, impact.in_time)]
    trust += [impact.across_controls.describe()] if impact.across_controls else []
    cautions = [*before.cautions, *map(str, impact.across_controls.troubles() if impact.across_controls else ())]
    run, effects, *placebos = impact.overview()
    run = run._replace(notes=tuple(note for note in run.notes if note not in before.found))
    sections = [run, effects._replace(notes=()), *(section for section in placebos if section.table is not None)]
    trust, appendix = [*trust, *before.trust], [parameters(impact.fit, level)]
    return Findings(fitted, found, [], trust, before.checks, ["impact"], cautions, None, sections, appendix)


def _earlier(placebo: "CausalImpact") -> str:
    total, index = placebo.summary().loc["cumulative"], placebo.series.index
    verdict = "That is an effect where there was none, so doubt the real one."
    return (
        f"As a placebo, an intervention imagined {during(placebo.treated.index[0], index)} gets a total effect of "
        f"{estimate(*_bounds(total, 'effect'))}. "
        + (verdict if placebo.significant else "As it should, that interval includes zero.")
    )


def _bounds(row: pd.Series, column: str) -> tuple[float, float, float]:
    return row[column], row[f"{column}_lower"], row[f"{column}_upper"]
