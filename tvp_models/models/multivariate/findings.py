"""What structural models with shared factors have found, in plain sentences."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tvp_models.models.structural import findings as structural
from tvp_models.results.checking.checks import Errors, checks_of_several
from tvp_models.results.findings import Findings, on_the_forecast, sampled_findings
from tvp_models.results.forecast import Forecast
from tvp_models.results.wording import counted, joined, sample

if TYPE_CHECKING:
    from tvp_models.models.multivariate.fit import MultivariateFit

_MOST_FACTORS = 3


def findings(fit: MultivariateFit, forecast: Forecast | None, level: float) -> Findings:
    bound = fit.bound
    left, names = bound.first.design.formula.target, list(bound.series)
    parts = {structural.parts_in_words(series) for series in bound.series.values()}
    fitted = [
        f"A structural model of {len(names):,} series that share {counted(bound.loadings.size, 'drifting level')} was "
        f"fitted to {joined(names)}, with {sample(bound.observed)}.",
        *([f"Each enters as {left.text}."] if left.calls else []),
        f"Besides what it shares, each series has {parts.pop() if len(parts) == 1 else 'components of its own'}.",
    ]
    checks = checks_of_several({name: _errors(fit, name) for name in names})
    ahead = on_the_forecast(forecast, level)
    return sampled_findings(fit, fitted, list(_factors(fit, level)), ahead, checks, ["factors"])


def _factors(fit: MultivariateFit, level: float) -> Iterator[str]:
    loadings, observed = fit.loadings(level), fit.bound.observed
    for factor in loadings.index.unique("factor")[:_MOST_FACTORS]:
        table = loadings.xs(factor, level="factor")
        ways = {"with": table.index[table["lower"] > 0], "against": table.index[table["upper"] < 0]}
        moves = [f"{joined(names)} move{'s' * (len(names) == 1)} {way} it" for way, names in ways.items() if len(names)]
        yield f"As for shared level {factor}, {', and '.join(moves) or 'no series clearly follows it'}."
    shared = fit.posterior["contribution"].sel(component=fit.bound.loadings.label).to_numpy()
    shared_variance = (np.diff(shared) ** 2).mean((0, 1, 3))
    shares = (shared_variance / observed.diff().var()).clip(upper=1).dropna()
    if len(shares) > 1:
        yield (
            f"What is shared makes up between {shares.min():.0%} ({shares.idxmin()}) and {shares.max():.0%} "
            f"({shares.idxmax()}) of the variance of a series' changes from one period to the next."
        )


def _errors(fit: MultivariateFit, name: Hashable) -> Errors:
    """Given the series' past, to which the factors are one more random walk."""
    bound = fit.bound.series[name]
    loadings = fit.posterior["loading"].sel(series=name).to_numpy() / bound.scaling.y_scale
    errors = structural.errors(fit.predictor.of_series(name), structural.advice(bound))
    return replace(errors, walk_variance=float(np.median((loadings**2).sum(-1))))
