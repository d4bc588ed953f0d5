"""Signal-transformed subset combination: TV-C and DSC in one pass."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from tvp_models.discounting import candidates, combination
from tvp_models.discounting.candidates import Grid
from tvp_models.discounting.combination import Rules
from tvp_models.discounting.passes import Row
from tvp_models.models.signals.base import State
from tvp_models.models.signals.dsc import FORCED_GAP, SCORE_DIMS, Combining, results_of
from tvp_models.models.signals.dsc_fit import STSCFit
from tvp_models.models.signals.table import refuse
from tvp_models.models.signals.tvc import FILTER_DIMS, Filtering

_POOL_DIMS = {"selected": ("signal",), "pool_slope": ("signal",)}
_COUNT_DIMS = {"lambda_count": ("lambda",), "kappa_count": ("kappa",)}


@dataclasses.dataclass(frozen=True)
class STSC(Combining[STSCFit], Filtering[STSCFit], public=True):
    """Signal-transformed subset combination: one density forecast from hundreds or thousands of predictors.

    It turns each signal s into candidate forecasts, as `TVC` does, and pools those that have lately done best, as `DSC`
    does. Those two explain the discount factors.

        candidate i:   y_t = a_it + b_it s_it + N(0, h_it)    gives N(μ_i, v_i)
        forecast:      N(M, V),    1/V = Σ_i w_i / v_i,    M = V Σ_i w_i μ_i / v_i

    The sums run over the ψ best candidates. Nothing is sampled, and only the current row's candidates are held in
    memory. `fit` returns an `STSCFit`.

    Args:
        target: the column to forecast.
        signals: the columns of predictors, already lagged. None means all columns but the target and the `forecasts`.
        forecasts: columns that are themselves point forecasts of the target.
        init: how many of a signal's first rows set the start of its filter.
        lambda_grid: the discount factors of the coefficients, as in `TVC`.
        kappa_grid: the discount factors of the error variance, as in `TVC`.
        bias: whether the `forecasts` get a time-varying intercept.
        standardize: whether the filters start free of the origins and the units of the data, as in `TVC`. False starts
            them as hdflex does.
        horizon: how many rows pass before a target is known, such as 4 for the growth over the next four rows. The
            forecast of row t uses no target after row t − `horizon`.
        gamma_grid: the discount factors of the candidates' scores, as in `DSC`.
        psi_grid: the sizes ψ of the pool. None means the default of `DSC`.
        delta: the discount factor of the pools' scores, as in `DSC`.
        burn_in: how many first rows have no forecast and count towards no score. None means half of `init`.
        burn_in_dsc: the same for the pools alone. None means `burn_in`.
        metric: the score that ranks candidates and pools: one of those of `DSC`.
        equal_weight: whether a pool weighs its members equally, and not by their scores.
        include: signals whose candidates, one for each λ and κ, are all in every pool. They count towards ψ.
        portfolio: the investor for the metric "returns". None means the default of `DSC`.

    Raises:
        ConfigError: if `TVC` or `DSC` would refuse an argument, or a burn-in is zero.

    References:
        - Adämmer, Lehmann and Schüssler (2025), Local predictability in high dimensions, *Journal of Business &
          Economic Statistics*.
        - Lehmann, Adämmer and Schüssler, the R package hdflex: `stsc`.
    """

    _dims: ClassVar = FILTER_DIMS | SCORE_DIMS | _POOL_DIMS | _COUNT_DIMS
    _fit_type = STSCFit
    _least_burn_in = 1  # the filters have no forecast of the first row

    @property
    def _burn_ins(self) -> tuple[int, int]:
        burn_in = self.burn_in or self.init // 2
        return burn_in, max(burn_in, self.burn_in_dsc or 0)

    def _forced(self, columns: list[str]) -> np.ndarray:
        return np.tile(self._is_included(columns), np.prod(self._grid))

    def _check_rows(self, rows: pd.DataFrame, first: int) -> None:
        absent = rows.iloc[:, 1:].isna()
        refuse(
            absent.all(axis=1).to_frame(self.target),
            "Every signal of {name} is missing at {dates}. Give one, or drop the first rows if lags left them empty.",
        )
        refuse(absent[list(self.include)], FORCED_GAP)
        super()._check_rows(rows, first)

    @staticmethod
    def _step(settings: tuple[Grid, Rules], known: State, latest: State, row: Row) -> tuple[State, dict[str, Array]]:
        grid, rules = settings
        filters, (mean, variance, look_ahead) = candidates.step(grid, known[:-1], latest[:-1], row)
        scores, choice = combination.step(rules, known[-1], latest[-1], row, mean, variance)
        slope = known[0].slope
        members = choice.selected.reshape(slope.shape)  # (λ, κ, signal)
        precision = jnp.where(members, 1 / variance.reshape(slope.shape), 0)
        pool_slope = jnp.where(members, slope * precision / precision.sum(), 0)
        return (*filters, scores), results_of(choice, look_ahead) | {
            "selected": members.any((0, 1)),
            "pool_slope": pool_slope.sum((0, 1)),
            "lambda_count": members.sum((1, 2)),
            "kappa_count": members.sum((0, 2)),
        }
