"""What a result has found, in the plain sentences with which a report opens."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.binding.base import BoundModel, BoundSeries
from tvp_models.data.left_side import LeftSide
from tvp_models.errors import TVPError, collecting
from tvp_models.results.checking.checks import Check, Outcome
from tvp_models.results.display import Section
from tvp_models.results.forecast import Forecast
from tvp_models.results.summary import without_local_variances
from tvp_models.results.wording import counted, during, estimate, joined, percent, plain, when

_MOST_SERIES, _MOST_LISTED = 4, 12
_ERRORS = {
    "StudentT": "Its errors are Student's t, which allows for extreme values.",
    "Binomial": "The values are modelled as successes in a number of trials (binomial).",
    "Poisson": "The values are modelled as Poisson counts.",
    "NegativeBinomial": "The values are modelled as negative binomial counts.",
}


class Sampled(Protocol):
    """What the sentences read of a sampled fit."""

    @property
    def bound(self) -> BoundModel: ...
    @property
    def posterior(self) -> xr.Dataset: ...
    @property
    def settings(self) -> Mapping[str, object]: ...
    @property
    def converged(self) -> bool: ...
    @property
    def troubles(self) -> Sequence[str]: ...
    def health(self) -> Mapping[str, float]: ...
    def summary(self, level: float) -> pd.DataFrame: ...


class SampledSeries(Sampled, Protocol):
    @property
    def bound(self) -> BoundSeries: ...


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
    """The words of a report, and what it shows besides the result's figures.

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
        notable = [check for check in ordered if check.brief]
        return notable[:_MOST_LISTED] + [check for check in ordered if not check.brief]

    def _on_the_checks(self) -> list[str]:
        sentences = []
        if failed := self._briefs(Outcome.FAILED):
            sentences.append(f"The checks found {joined(failed, 4)}; see below for what to try.")
        if handled := self._briefs(Outcome.HANDLED):
            sentences.append(f"The model allows for {joined(handled, 4)}.")
        if sentences or not self.checks:
            return sentences
        is_skipped = [check.outcome is Outcome.SKIPPED for check in self.checks]
        if all(is_skipped):
            return ["The errors could not be checked."]
        caveat = ", but not all could be made" if any(is_skipped) else ""
        return [f"The checks of the errors found nothing amiss{caveat}."]

    def _briefs(self, outcome: Outcome) -> list[str]:
        notable = (check for check in self.checks if check.brief and check.outcome is outcome)
        return [check.brief if check.series is None else f"{check.brief} in {check.series}" for check in notable]


def series_name(key: object) -> str:
    return " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def sampled_findings(
    fit: Sampled, fitted: list[str], found: list[str], ahead: list[str], checks: list[Check], leading: Sequence[str]
) -> Findings:
    """With the sentences on convergence."""
    ess = fit.health()["ess"]
    if not fit.converged:
        trust = ["The sampler has not converged, so these numbers may be wrong, and may change with a longer run."]
    elif np.isfinite(ess):
        trust = [f"The sampler converged, and its draws are worth at least {plain(ess, 2)} independent ones."]
    else:
        trust = ["The sampler converged."]
    if stopped := fit.settings.get("stopped_by"):
        trust.append(f"Sampling was stopped early by {stopped}.")
    return Findings(fitted, found, ahead, trust, checks, leading, [*fit.troubles, *fit.bound.notes])


def parameters(fit: Sampled, level: float) -> Section:
    table = fit.summary(level)
    names = table.index.get_level_values(-1)
    shown = names.isin(without_local_variances(table.set_axis(names)).index)
    return Section(f"Parameters, with {percent(level)} HPD intervals", table[shown])


def on_the_errors(fit: SampledSeries) -> list[str]:
    family = type(fit.bound.ssm.family).__name__
    sentences = [_ERRORS[family]] if family in _ERRORS else []
    if "log_variance" in fit.posterior:
        sentences.append("The variance of its errors may change (stochastic volatility).")
    return sentences


def on_the_volatility(fit: Sampled) -> list[str]:
    if "log_variance" not in fit.posterior:
        return []
    sd, index = np.exp(fit.posterior["log_variance"].to_numpy().mean((0, 1)) / 2), fit.bound.index
    if sd.max() < 1.5 * sd.min():
        return [f"The size of the errors hardly changed from about {plain(np.median(sd), 2)}."]
    return [
        f"The typical error ranged from {plain(sd.min(), 2)} {during(index[sd.argmin()], index)} to "
        f"{plain(sd.max(), 2)} {during(index[sd.argmax()], index)}."
    ]


def in_the_datas_units(forecast: Forecast) -> Forecast:
    """With a left side such as log(y) undone, if it can be."""
    try:
        with collecting([]):  # of a mean, which the sentences do not use
            return forecast.untransformed()
    except TVPError:
        return forecast


def on_the_forecast(forecast: Forecast | None, level: float, has_history: bool = True) -> list[str]:
    """A series without a history was never observed."""
    if forecast is None:
        return []
    turned = in_the_datas_units(forecast)
    if len(turned.marginals) > 1:
        sentences = _on_several_series(turned.marginals, level)
    else:
        ((name, marginal),) = turned.marginals.items()
        sentences = _on_one_series(name, marginal, level, has_history)
    left = next(iter(forecast.marginals.values())).details.left_side
    if turned is not forecast and isinstance(left, LeftSide):
        sentences.append(f"These numbers are in the data's units; the model itself forecasts {left.text}.")
    sentences.append(f"If the model is right, such an interval holds the outcome {percent(level)} of the time.")
    return sentences


def _on_one_series(name: Hashable, forecast: Forecast, level: float, has_history: bool) -> list[str]:
    """Its first and its last period."""
    table, seen = forecast.period_table(level), forecast.history.dropna()
    periods = f"{_interval(table.iloc[0], level)} for {when(table.index[0], seen.index)}"
    if len(table) > 1:
        periods += f" and {_interval(table.iloc[-1])} for {when(table.index[-1], seen.index)}"
    sentences = [f"The forecast of {name} is {periods}."]
    if has_history:
        sentences.append(f"Its last value was {plain(seen.iloc[-1], 4)}, {during(seen.index[-1], seen.index)}.")
    return sentences


def _on_several_series(marginals: Mapping[Hashable, Forecast], level: float) -> list[str]:
    """The last period of the first few."""
    names = list(marginals)[:_MOST_SERIES]
    each: list[str] = []
    for name in names:
        last = marginals[name].period_table(level).iloc[-1]
        each.append(f"{_interval(last, None if each else level)} for {name}")
    first = marginals[names[0]]
    sentences = [f"The forecasts for {when(first.index[-1], first.history.dropna().index)} are {joined(each)}."]
    if len(marginals) > len(names):
        sentences.append(f"The table of the forecast has all {len(marginals):,} series.")
    return sentences


def _interval(period: pd.Series, level: float | None = None) -> str:
    return estimate(period["median"], period["lower"], period["upper"], level)
