"""What structural models with shared factors have found, in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tvp_models.models.structural import findings as structural
from tvp_models.results.checking.checks import Errors, checks_of_several
from tvp_models.results.findings import Findings, on_the_forecast, sampled_findings
from tvp_models.results.wording import counted, joined, sample

_MOST_FACTORS = 3


def findings(fit: Any, forecast: Any, level: float) -> Findings:
    bound = fit.bound
    left, names = bound.first.design.formula.target, list(bound.series)
    own = {structural.parts_in_words(series) for series in bound.series.values()}
    fitted = [
        f"A structural model of {len(names):,} series that share {counted(bound.loadings.size, 'drifting level')} was "
        f"fitted to {joined(names)}, with {sample(bound.observed)}.",
        *([f"Each enters as {left.text}."] if left.calls else []),
        f"Besides what it shares, each series has {own.pop() if len(own) == 1 else 'components of its own'}.",
    ]
    checks = checks_of_several({name: _errors(fit, name) for name in names})
    ahead = on_the_forecast(forecast, level)
    return sampled_findings(fit, fitted, list(_factors(fit, level)), ahead, checks, ["factors"])


def _factors(fit: Any, level: float) -> Iterator[str]:
    loadings, observed = fit.loadings(level), fit.bound.observed
    for factor, own in list(loadings.groupby(level=1))[:_MOST_FACTORS]:
        own = own.droplevel(1)
        ways = {"with": own.index[own["lower"] > 0], "against": own.index[own["upper"] < 0]}
        moves = [f"{joined(names)} move{'s' * (len(names) == 1)} {way} it" for way, names in ways.items() if len(names)]
        yield f"As for shared level {factor}, {', and '.join(moves) or 'no series clearly follows it'}."
    shared = fit.posterior["contribution"].sel(component=fit.bound.loadings.label).to_numpy()
    shares = ((np.diff(shared) ** 2).mean((0, 1, 3)) / observed.diff().var()).clip(upper=1).dropna()
    if len(shares) > 1:
        yield (
            f"What is shared makes up between {shares.min():.0%} ({shares.idxmin()}) and {shares.max():.0%} "
            f"({shares.idxmax()}) of the variance of a series' changes from one period to the next."
        )


def _errors(fit: Any, name: Any) -> Errors:
    """Given the series' own past, to which the factors are one more random walk."""
    bound = fit.bound.series[name]
    loadings = fit.posterior["loading"].sel(series=name).to_numpy() / bound.scaling.y_scale
    errors = structural.errors(fit.predictor._of(name), structural.advice(bound))
    return replace(errors, walk_variance=float(np.median((loadings**2).sum(-1))))
