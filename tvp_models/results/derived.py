"""Forecasts that follow from another: that of y from that of log(y), and that of sums over time."""

from typing import TypeVar

import numpy as np
import xarray as xr

from tvp_models.data.left_side import LeftSide
from tvp_models.data.transforms import Chain, Step, Transform
from tvp_models.errors import ConfigError
from tvp_models.observation.mixtures import Mixture
from tvp_models.results.densities import smoothed, transformed
from tvp_models.results.predictive import Details, Predictive
from tvp_models.results.totals import Totals

Made = TypeVar("Made", bound=Predictive)

_OBSERVED = "(observed)"  # the component of a total that has begun
_OTHER_SCALE = "The components add up to {}, so ask for them before {}()."


def transform_of(forecast: Predictive) -> Transform:
    """From the column on the left side of the formula to what is forecast."""
    return _left_side(forecast).transform(forecast.paths)


def untransformed(forecast: Predictive, transform: Transform, kind: type[Made]) -> Made:
    """The forecast of y, from one of `transform.forward(y)`."""
    left, details = _left_side(forecast), forecast.details
    history = left.history.rename(left.name_for(forecast.history.name))
    paths = transform.inverse(forecast.paths)
    draws = forecast.draws.copy(data=paths.reshape(forecast.draws.shape)).rename(history.name)

    inner = details.stepwise if left.follows_the_path else forecast.law
    if inner is None:
        law = smoothed(paths, forecast.law.is_discrete, forecast.law.negligible)
    else:
        law = transformed(inner, transform)

    parts = details.contributions
    if not isinstance(parts, str):
        parts = _OTHER_SCALE.format(forecast.history.name, "untransformed")
    details = Details(contributions=parts)
    return kind(draws, law, history, forecast.seed, _keeps_mean(forecast), forecast.has_crps, details)


def summed(forecast: Predictive, totals: Totals, kind: type[Made]) -> Made:
    draws = _sums(forecast.draws, totals) + totals.observed
    law = _law_of_sums(forecast, totals, draws)
    lacks_crps = ~np.broadcast_to(forecast.has_crps, len(forecast.index))
    has_crps = totals.add_up(lacks_crps) == 0

    refusal = None
    if forecast.details.left_side is not None:
        refusal = f"A sum of {forecast.history.name} cannot be turned back. Call untransformed() before total()."
    details = Details(refusal, contributions=_summed_contributions(forecast, totals))
    return kind(draws, law, totals.history, forecast.seed, _keeps_mean(forecast), has_crps, details)


def _left_side(forecast: Predictive) -> LeftSide:
    left = forecast.details.left_side
    if isinstance(left, str):
        raise ConfigError(left)
    assert left
    return left


def _keeps_mean(forecast: Predictive) -> bool:
    return forecast.has_mean and not forecast.exploded.any()


def _sums(draws: xr.DataArray, totals: Totals) -> xr.DataArray:
    sums = draws.isel(time=totals.starts).copy(data=totals.add_up(draws.to_numpy()))
    return sums.assign_coords(time=totals.index.rename("time"))


def _law_of_sums(forecast: Predictive, totals: Totals, sums: xr.DataArray) -> Mixture:
    law = forecast.law
    if totals.change_nothing:
        return law
    if totals.are_the_rows:
        return transformed(law, Chain((Step("y - c", totals.observed),)))
    return smoothed(sums.to_numpy().reshape(-1, len(totals.index)), law.is_discrete, law.negligible)


def _summed_contributions(forecast: Predictive, totals: Totals) -> xr.DataArray | str:
    parts = forecast.details.contributions
    if isinstance(parts, str):
        return parts
    if forecast.law.is_discrete:
        return _OTHER_SCALE.format("the link of the mean", "total")
    sums = _sums(parts, totals)
    if not totals.observed.any():
        return sums
    observed = xr.zeros_like(sums.isel(component=[0])).assign_coords(component=[_OBSERVED])
    return xr.concat([sums, observed + totals.observed], "component")
