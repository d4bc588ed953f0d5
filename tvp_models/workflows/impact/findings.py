"""What a causal impact has found, in plain sentences."""

from typing import Any

from tvp_models.data.feedback import columns_needed
from tvp_models.results.findings import Findings, parameters
from tvp_models.results.wording import alike, counted, during, estimate, joined, when


def findings(impact: Any, level: float) -> Findings:
    before, observed = impact.fit.report_findings(None, level), impact._observed
    (_, each), (_, total) = impact.summary().iterrows()
    name, index, design = observed.name, impact._whole.index, impact._experiment._design()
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
        f"{f', or {relative}' if impact._excludes_zero(impact._total) else ''}.",
    ]
    assumption = (
        f"This is the intervention's effect only if it left {joined(controls, 4)} alone, and nothing else changed "
        f"{name} at that time."
        if controls
        else f"There is no control series, so this measures any change in {name} at that time, whatever caused it."
    )
    trust = [assumption, *map(_earlier, impact._placebo_result)]
    trust += [impact._placebos.describe()] if impact._placebos else []
    cautions = [*before.cautions, *map(str, impact._placebos.troubles() if impact._placebos else ())]
    run, effects, *placebos = impact.overview()
    run = run._replace(notes=tuple(note for note in run.notes if note not in before.found))
    sections = [run, effects._replace(notes=()), *(section for section in placebos if section.table is not None)]
    trust, appendix = [*trust, *before.trust], [parameters(impact.fit, level)]
    return Findings(fitted, found, [], trust, before.checks, ["impact"], cautions, None, sections, appendix)


def _earlier(placebo: Any) -> str:
    total, index = placebo.summary().loc["cumulative"], placebo._whole.index
    verdict = "That is an effect where there was none, so doubt the real one."
    return (
        f"As a placebo, an intervention imagined {during(placebo._observed.index[0], index)} gets a total effect of "
        f"{estimate(*_bounds(total, 'effect'))}. "
        + (verdict if placebo.significant else "As it should, that interval includes zero.")
    )


def _bounds(row: Any, column: str) -> tuple[float, float, float]:
    return row[column], row[f"{column}_lower"], row[f"{column}_upper"]
