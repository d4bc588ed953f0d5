"""What the members of an `AutoStructural` say together: their draws, forecasts and scores, in the units of y."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.data.columns import respelled
from tvp_models.data.design import Design
from tvp_models.data.left_side import LeftSide
from tvp_models.data.tables import as_frame
from tvp_models.data.timeline import with_observed
from tvp_models.errors import ExtremePathsWarning, TVPWarning, collecting, warn
from tvp_models.inference.settings import derived_seed
from tvp_models.models.auto.mixture import MixedDensity, Picks, in_units_of_y, owners
from tvp_models.models.auto.scales import Scale
from tvp_models.models.auto.weighing import TEMPER
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.results.densities import Transformed, log_jacobian
from tvp_models.results.forecast import Forecast
from tvp_models.results.predictive import Details

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Average:
    """A mixture of structural fits, the heaviest first. Each is of z, which is y on its scale.

    A `count` is the number of draws to give in each chain.
    """

    members: Mapping[Scale, StructuralFit]
    weights: np.ndarray
    design: Design  # of y itself
    outliers: Sequence[int]  # the rows that the members lack

    @property
    def scales(self) -> list[Scale]:
        return list(self.members)

    @property
    def leader(self) -> StructuralFit:
        return self.members[self.scales[0]]

    def picks(self, count: int) -> Picks:
        return Picks(owners(self.weights, count))

    def fitted(self, count: int) -> xr.DataArray:
        return self._y_from([member.fitted_draws() for member in self.members.values()], count)

    def contributions(self, count: int) -> xr.DataArray:
        return self._contributions_from([member.posterior["contribution"] for member in self.members.values()], count)

    def predictive(self, count: int, seed: int) -> xr.DataArray:
        z = self._each(lambda scale, seed: self.members[scale].posterior_predictive(seed=seed), seed)
        return self._y_from(z, count)

    def log_likelihood(self, count: int, dates: pd.Index) -> xr.DataArray:
        def of_y(member: int, of_z: np.ndarray) -> np.ndarray:
            return of_z + log_jacobian(self.scales[member], self.design.y)

        predictors = [member.predictor for member in self.members.values()]
        of_z = [predictor.labelled(predictor.log_likelihood(), dates) for predictor in predictors]
        return self.picks(count).labelled(of_z, of_y)

    def forecast(self, forecast_of: Callable[[StructuralFit, int], Forecast], count: int, seed: int) -> Forecast:
        """`forecast_of` takes a member and its seed."""
        forecasts = self._each(lambda scale, seed: forecast_of(self.members[scale], seed), seed)
        draws = self._y_from([forecast.draws for forecast in forecasts], count)
        laws = [Transformed(forecast.law, scale) for forecast, scale in zip(forecasts, self.scales, strict=True)]
        law = MixedDensity(self.picks(count), draws.sizes["chain"], laws)
        return Forecast(draws, law, self.design.series, seed, True, details=self._details(forecasts, law, count))

    def lpds(self, rows: object, seed: int) -> pd.Series:
        """Each row moves the log weights by the members' tempered scores."""
        frame, fitted = with_observed(self.design, rows)[0], len(self.design.frame)
        y = pd.Series(self.design.evaluate(frame, fitted)[1], frame.index[fitted:])
        scores = self._each(lambda scale, seed: self._lpds_of(scale, rows, y, seed), seed)
        tempered = TEMPER * np.nan_to_num(np.array(scores), neginf=0)
        log_weights = np.log(self.weights)[:, None] + tempered.cumsum(1) - tempered
        with np.errstate(invalid="ignore"):
            mixed = np.logaddexp.reduce(log_weights + scores) - np.logaddexp.reduce(log_weights)
        return pd.Series(mixed, scores[0].index, name="lpds")

    def _each(self, ask: Callable[[Scale, int], Answer], seed: int) -> list[Answer]:
        """Each member's answer, under a separate seed. What several warn of is said once."""
        with collecting(warnings := list[TVPWarning]()):
            answers = [ask(scale, derived_seed(seed, scale.name)) for scale in self.scales]
        for message, kind in {str(warning): type(warning) for warning in warnings}.items():
            if kind is not ExtremePathsWarning:  # the mixed forecast judges the paths of y
                warn(message, kind)
        return answers

    def _y_from(self, z: Sequence[xr.DataArray], count: int) -> xr.DataArray:
        return self.picks(count).labelled(z, lambda member, draws: self.scales[member].inverse(draws))

    def _contributions_from(self, of_z: Sequence[xr.DataArray], count: int) -> xr.DataArray:
        def of_y(member: int, draws: np.ndarray) -> np.ndarray:
            return in_units_of_y(self.scales[member], draws, has_regression=bool(self.design.terms))

        return self.picks(count).labelled(of_z, of_y)

    def _details(self, forecasts: list[Forecast], law: MixedDensity, count: int) -> Details:
        each = [forecast.details.contributions for forecast in forecasts]
        refusals = [parts for parts in each if isinstance(parts, str)]
        arrays = [parts for parts in each if not isinstance(parts, str)]
        contributions = refusals[0] if refusals else self._contributions_from(arrays, count)
        if not self.scales[0].is_plain:  # the user's left side is a column, and the transform is the member's
            return Details(contributions=contributions)
        left, stepwise, _ = forecasts[0].details
        if isinstance(left, LeftSide) and self.outliers:
            left = replace(left, frame=left.frame.fillna(self.design.frame))
        if stepwise is not None:
            stepwise = replace(law, densities=[stepwise])
        return Details(left, stepwise, contributions)

    def _lpds_of(self, scale: Scale, rows: object, y: pd.Series, seed: int) -> pd.Series:
        """One member's scores of y, which is given on every date up to the last of the `rows`."""
        member, target = self.members[scale], self.design.target
        if scale.is_plain:
            return member.lpds(rows, seed=seed)
        z = scale.forward(y.to_numpy())
        is_possible = np.isfinite(z) | y.isna()
        is_censored = (y == 0).to_numpy() & (scale.shift > 0)
        if not self.design.formula.feeds_back:  # its formula may not take every y, so it reads ones and is then told z
            table = respelled(as_frame(rows), [target])
            rows = table.assign(**{target: table[target].mask(table[target].notna(), 1.0)})
        of_z = member.forecaster.lpds(
            rows, seed, np.where(is_possible, z, np.nan), is_censored if scale.shift else None
        )
        jacobian = np.where(is_censored, 0, log_jacobian(scale, y.to_numpy()))
        is_wanted = y.index.isin(of_z.index)
        return (of_z + jacobian[is_wanted]).where(is_possible[is_wanted], -np.inf)
