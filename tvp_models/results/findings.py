"""What a result has found, in the plain sentences with which a report opens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvp_models.errors import TVPError, collecting
from tvp_models.results.checking.checks import Check, Outcome
from tvp_models.results.display import Section
from tvp_models.results.summary import without_local_variances
from tvp_models.results.wording import counted, during, estimate, joined, percent, plain, when

_MOST_SERIES, _MOST_LISTED = 4, 12
_ERRORS = {
    "StudentT": "Its errors are Student's t, which allows for extreme values.",
    "Binomial": "The values are modelled as successes in a number of trials (binomial).",
    "Poisson": "The values are modelled as Poisson counts.",
    "NegativeBinomial": "The values are modelled as negative binomial counts.",
}


class Miniature(NamedTuple):
    """One series of many."""

    history: pd.Series
    forecast: pd.DataFrame | None  # with its median, lower and upper


class Gallery(NamedTuple):
    """Many series, with a row and a miniature for each. Those whose `status` is not `FINE` come first."""

    table: pd.DataFrame
    miniatures: list[Miniature]


FINE = "fine"


@dataclass(frozen=True)
class Findings:
    """The words of a report, and what it shows besides the result's own figures.

    Attributes:
        fitted, found, forecast, trust: the sentences on what was fitted to what, on the finding, on the forecast, and
            on how far the computation can be trusted.
        leading: the kinds of plot that could be the main figure, the best first.
        cautions: what the run warned of, as far as the result remembers it.
        sections: in place of those of the printed result.
        appendix: further tables, too long for a terminal.
        readings: how to read the kinds of plot that differ from their namesakes in other models.
    """

    fitted: Sequence[str]
    found: Sequence[str]
    forecast: Sequence[str]
    trust: Sequence[str]
    checks: Sequence[Check]
    leading: Sequence[str]
    cautions: Sequence[str] = ()
    gallery: Gallery | None = None
    sections: Sequence[Section] = ()
    appendix: Sequence[Section] = ()
    readings: Mapping[str, str] = field(default_factory=dict)

    def paragraphs(self) -> dict[str, str]:
        warned = [f"The run gave {counted(len(self.cautions), 'warning')}."] if self.cautions else []
        parts = {
            "What was fitted": self.fitted,
            "What was found": self.found,
            "The forecast": self.forecast,
            "How far to trust it": [*self.trust, *self._on_the_checks(), *warned],
        }
        return {title: " ".join(sentences) for title, sentences in parts.items() if sentences}

    def listed_checks(self) -> list[Check]:
        """What stands out comes first. Of many series, only a few such findings are spelled out."""
        ordered = sorted(self.checks, key=lambda check: list(Outcome).index(check.outcome))
        return [check for check in ordered if check.brief][:_MOST_LISTED] + [c for c in ordered if not c.brief]

    def _on_the_checks(self) -> list[str]:
        def briefs(outcome: Outcome) -> list[str]:
            notable = (check for check in self.checks if check.brief and check.outcome is outcome)
            return [check.brief + ("" if check.series is None else f" in {check.series}") for check in notable]

        failed, handled = briefs(Outcome.FAILED), briefs(Outcome.HANDLED)
        skipped = [check for check in self.checks if check.outcome is Outcome.SKIPPED]
        sentences = [f"The checks found {joined(failed, 4)}; see below for what to try."] if failed else []
        sentences += [f"The model allows for {joined(handled, 4)}."] if handled else []
        if sentences or not self.checks:
            return sentences
        if len(skipped) == len(self.checks):
            return ["The errors could not be checked."]
        return [f"The checks of the errors found nothing amiss{', but not all could be made' if skipped else ''}."]


def series_name(key: object) -> str:
    return " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def sampled_findings(
    fit: Any, fitted: list[str], found: list[str], ahead: list[str], checks: list[Check], leading: Sequence[str]
) -> Findings:
    """With the sentences on convergence."""
    health, stopped = fit.health(), fit.settings.get("stopped_by")
    worth = f"{plain(health['ess'], 2)} independent ones" if np.isfinite(health["ess"]) else ""
    if fit.converged:
        trust = [f"The sampler converged{worth and f', and its draws are worth at least {worth}'}."]
    else:
        trust = ["The sampler has not converged, so these numbers may be wrong, and may change with a longer run."]
    trust += [f"Sampling was stopped early by {stopped}."] if stopped else []
    return Findings(fitted, found, ahead, trust, checks, leading, [*fit.troubles, *fit.bound.notes])


def parameters(fit: Any, level: float) -> Section:
    table = fit.summary(level)
    names = table.index.get_level_values(-1)
    shown = names.isin(without_local_variances(table.set_axis(names)).index)
    return Section(f"Parameters, with {percent(level)} HPD intervals", table[shown])


def on_the_errors(fit: Any) -> list[str]:
    family = _ERRORS.get(type(fit.bound.ssm.family).__name__)
    moving = "log_variance" in fit.posterior and "The variance of its errors may change (stochastic volatility)."
    return [sentence for sentence in (family, moving) if sentence]


def on_the_volatility(fit: Any) -> list[str]:
    if "log_variance" not in fit.posterior:
        return []
    sd, index = np.exp(fit.posterior["log_variance"].to_numpy().mean((0, 1)) / 2), fit.bound.index
    if sd.max() < 1.5 * sd.min():
        return [f"The size of the errors hardly changed from about {plain(np.median(sd), 2)}."]
    return [
        f"The typical error ranged from {plain(sd.min(), 2)} {during(index[sd.argmin()], index)} to "
        f"{plain(sd.max(), 2)} {during(index[sd.argmax()], index)}."
    ]


def in_the_datas_units(forecast: Any) -> Any:
    """With a left side such as log(y) undone, if it can be."""
    try:
        with collecting([]):  # of a mean, which the sentences do not use
            return forecast.untransformed()
    except TVPError:
        return forecast


def on_the_forecast(forecast: Any, level: float, has_history: bool = True) -> list[str]:
    """Its first and its last period; of several series, the last. A series without a history was never observed."""
    if forecast is None:
        return []
    marginals = (turned := in_the_datas_units(forecast)).marginals
    tables = {name: own._table(level) for name, own in list(marginals.items())[:_MOST_SERIES]}
    name, seen = next(iter(tables)), next(iter(marginals.values())).history.dropna()

    def interval(series: Any, row: int, is_first: bool) -> str:
        median, lower, upper = tables[series][["median", "lower", "upper"]].iloc[row]
        return estimate(median, lower, upper, level if is_first else None)

    dates = [when(date, seen.index) for date in tables[name].index[[0, -1]]]
    if len(marginals) == 1:
        later = f" and {interval(name, -1, False)} for {dates[1]}" if len(tables[name]) > 1 else ""
        sentences = [f"The forecast of {name} is {interval(name, 0, True)} for {dates[0]}{later}."]
        if has_history:
            sentences.append(f"Its last value was {plain(seen.iloc[-1], 4)}, {during(seen.index[-1], seen.index)}.")
    else:
        each = joined(f"{interval(series, -1, series == name)} for {series}" for series in tables)
        sentences = [f"The forecasts for {dates[1]} are {each}."]
        sentences += [f"The table of the forecast has all {len(marginals):,} series."] * (len(marginals) > len(tables))
    if turned is not forecast:
        left = next(iter(forecast.marginals.values())).details.left_side.text
        sentences.append(f"These numbers are in the data's units; the model itself forecasts {left}.")
    sentences.append(f"If the model is right, such an interval holds the outcome {percent(level)} of the time.")
    return sentences
