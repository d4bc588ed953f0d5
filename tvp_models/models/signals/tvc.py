"""TV-C: a time-varying regression on each signal alone."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import PyTree

from tvp_models import checks
from tvp_models.data.calendar import label
from tvp_models.discounting import candidates, filters, start_up
from tvp_models.discounting.candidates import Grid
from tvp_models.discounting.filters import Filter
from tvp_models.discounting.passes import Row
from tvp_models.discounting.program import sample_discounts, tvc
from tvp_models.discounting.start_up import Moments
from tvp_models.errors import ConfigError, ConvergenceWarning, DataError, listing, warn
from tvp_models.inference.lanes import Lanes
from tvp_models.models.signals.arguments import discount, grid, names
from tvp_models.models.signals.base import SignalFitType, SignalModel, State
from tvp_models.models.signals.table import named_frame, observed_rows
from tvp_models.models.signals.tvc_fit import NO_SINGLE_FORECAST, TVCFit
from tvp_models.numerics.random_numbers import make_key
from tvp_models.runtime import double_precision

FILTER_DIMS: dict[str, tuple[str, ...]] = dict.fromkeys(Filter._fields, ("lambda", "kappa", "signal"))
FILTER_DIMS |= dict.fromkeys(("seen", "anchor", *Moments._fields), ("signal",))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filtering(SignalModel[SignalFitType]):
    """The settings and the steps that turn signals into candidate forecasts."""

    signals: Sequence[str] | None = None
    forecasts: Sequence[str] = ()
    init: int = 20
    lambda_grid: Sequence[float] = (0.9, 0.95, 1.0)
    kappa_grid: Sequence[float] = (0.94, 0.96, 0.98)
    bias: bool = True
    standardize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(names, "signals", optional=True)
        self._check(names, "forecasts")
        self._check(functools.partial(checks.whole, least=2), "init")
        self._check(grid(discount, distinct=True), "lambda_grid", "kappa_grid")
        self._check(checks.flag, "bias", "standardize")
        named = self.target, *(self.signals or ()), *self.forecasts
        names(f"{type(self).__name__}: the list of target, signals and forecasts", named)

    def named_columns(self) -> tuple[list[str], list[str]]:
        return [self.target], [*(self.signals or ()), *self.forecasts]

    @property
    def _grid(self) -> tuple[int, int]:
        return len(self.lambda_grid), len(self.kappa_grid)

    @property
    def _first_rows(self) -> int:
        return self.init

    @property
    def _state_types(self) -> tuple[type[NamedTuple], ...]:
        return (Filter, Moments) if self.standardize else (Filter,)

    def _columns(self, available: list[str]) -> list[str]:
        forecasts = set(self.forecasts)
        signals = [name for name in available if name not in forecasts] if self.signals is None else self.signals
        if not signals and not forecasts:
            raise DataError(f"There is nothing to forecast {self.target!r} from. Give at least one signal or forecast.")
        return [*signals, *self.forecasts]

    def _check_panel(self, panel: pd.DataFrame) -> None:
        if (known := observed_rows(panel)) < self.init:
            raise DataError(f"init is {self.init}, but {self.target!r} is observed in {known} rows. Lower init.")
        present = panel.iloc[:known, 1:].notna()
        if len(short := present.columns[present.sum() < self.init]):
            dates = present.index[present[short[0]]]
            since = f" from {label(dates[0])} on" if len(dates) else ""
            raise DataError(
                f"The signal {short[0]!r} has {len(dates)} values{since}, and its start needs init={self.init}. "
                f"Lower init, or leave out {listing(short)}."
            )
        rows, y, _ = self._windows(panel)
        if (flat := (y == y[0]).all(0)).any():
            first, last = panel.index[rows[[0, -1], flat.argmax()]]
            raise DataError(
                f"{self.target!r} is constant from {label(first)} to {label(last)}, the rows that start the signal "
                f"{present.columns[flat.argmax()]!r}, so its first variance would be zero. Raise init, or start later."
            )
        super()._check_panel(panel)

    def _windows(self, panel: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first `init` rows that each signal has: their positions, y and the signal."""
        values = panel.to_numpy()
        rows = np.argsort(np.isnan(values[:, 1:]), axis=0, stable=True)[: self.init]
        return rows, values[rows, 0], np.take_along_axis(values[:, 1:], rows, axis=0)

    def _start(self, panel: pd.DataFrame) -> State:
        if self.standardize:
            return start_up.start((panel.shape[1] - 1,), self._grid)
        _, y, signals = self._windows(panel)
        if (constant := (signals == signals[0]).all(0)).any():
            warn(
                f"These signals are constant in their first {self.init} rows, so with standardize=False their "
                f"forecasts depend on their units: {listing(panel.columns[1:][constant])}."
            )
        is_forecast = panel.columns[1:].isin(self.forecasts)
        return (filters.start(filters.window_of(y, signals), is_forecast, self.bias, self._grid),)

    def _settings(self, columns: list[str], lanes: Lanes) -> tuple[PyTree, ...]:
        lambdas, kappas = np.array(self.lambda_grid), np.array(self.kappa_grid)
        return (Grid(lambdas, kappas, np.isin(columns, self.forecasts), self.init, self.bias, self.horizon),)

    def _labels(self, columns: list[str]) -> dict[str, list]:
        return {"signal": columns, "lambda": list(self.lambda_grid), "kappa": list(self.kappa_grid)}


@dataclasses.dataclass(frozen=True)
class TVC(Filtering[TVCFit], public=True):
    """Many small time-varying regressions, each of which turns one signal into a density forecast.

    This is the first half of `STSC`. There is one candidate forecast for each signal s and each pair of discount
    factors λ and κ. Nothing is sampled: a Kalman filter goes once through the rows.

        y_t = a_t + b_t s_t + N(0, h_t)
        Var_{t-1}(a_t, b_t) = Var_{t-1}(a_{t-1}, b_{t-1}) / λ
        h_t = κ h_{t-1} + (1 − κ) e²_t

    Var_{t-1} is the covariance given the rows before t, and e_t the one-step forecast error. `fit` returns a `TVCFit`.

    Args:
        target: the column to forecast.
        signals: the columns of predictors, already lagged, so that a row holds only what was known before its target.
            None means all columns but the target and the `forecasts`.
        forecasts: columns that are themselves point forecasts of the target. Their slope b stays at 1.
        init: how many of a signal's first rows set the start of its filter. It forecasts once half of them are known.
        lambda_grid: the values of λ. The smaller it is, the faster the coefficients change, and 1 keeps them constant.
        kappa_grid: the values of κ. The smaller it is, the faster the variance changes, and 1 keeps it constant.
        bias: whether the `forecasts` get a time-varying intercept that corrects their bias.
        standardize: whether each filter starts from the regression on the rows so far, which is free of the origins and
            the units of the data. False starts it as hdflex does: at zero, with variances from all of the first `init`
            rows, whose forecasts are then flagged as `look_ahead`.
        horizon: how many rows pass before a target is known, such as 4 for the growth over the next four rows. The
            forecast of row t uses no target after row t − `horizon`.

    Raises:
        ConfigError: if a column is named twice, `init` is below 2, or a discount factor is repeated or not between
            exp(−10) and 1.

    References:
        - Adämmer, Lehmann and Schüssler (2025), Local predictability in high dimensions, *Journal of Business &
          Economic Statistics*.
        - Lehmann, Adämmer and Schüssler, the R package hdflex: `tvc`.
    """

    _dims: ClassVar = FILTER_DIMS | dict.fromkeys(("mean", "variance", "look_ahead"), ("candidate",))
    _fit_type, refusal_to_forecast = TVCFit, NO_SINGLE_FORECAST

    def program(self, data: object, signal: str | None = None) -> functools.partial[dict[str, Array]]:
        """Make the NumPyro model function for one signal, in which λ and κ are unknowns in place of grids.

        Args:
            data: a table, as for `fit`.
            signal: the signal's column. None will do if there is only one.

        Returns:
            `programs.tvc` with the data filled in. It takes that function's other keywords, such as `kappa=0.96`.

        Raises:
            ConfigError: if the signal is unknown, or is left out although there are several, or `horizon` is above 1.
            DataError: if the model cannot use the table.
        """
        if self.horizon > 1:
            raise ConfigError(
                f"With horizon={self.horizon} the forecasts overlap, so their densities make no likelihood. Compare "
                f"the grids' values in the fit's summary, or keep one row in {self.horizon} and use horizon=1."
            )
        panel = self._panel(named_frame(data))
        columns = list(panel.columns[1:])
        if signal is None and len(columns) > 1:
            raise ConfigError(f"The program is for one signal. Pass signal=, one of {listing(columns)}.")
        signal = columns[0] if signal is None else checks.choice("signal", signal, columns)
        return functools.partial(
            tvc,
            panel[signal].to_numpy(),
            panel[self.target].to_numpy(),
            is_forecast=signal in self.forecasts,
            bias=self.bias,
            init=self.init,
            standardize=self.standardize,
        )

    def learn_discounts(
        self, data: object, signal: str | None = None, *, chains: int = 4, draws: int = 1000, seed: int | None = None
    ) -> xr.Dataset:
        """Sample the posterior of one signal's discount factors λ and κ, by NUTS on `program`.

        Args:
            data: a table, as for `fit`.
            signal: the signal's column. None will do if there is only one.
            chains: how many Markov chains to run.
            draws: how many draws to keep in each chain.
            seed: the seed of the random numbers. None takes a fresh one.

        Returns:
            The draws of `lambda` and `kappa` by chain and draw, with the seed in `attrs`.

        Raises:
            ConfigError: if a setting is invalid, or the signal is unknown or left out although there are several.
            DataError: if the model cannot use the table.
        """
        chains, draws, seed = checks.whole("chains", chains), checks.whole("draws", draws), checks.seed(seed)
        program = self.program(data, signal)
        with double_precision():
            samples, diverging = sample_discounts(make_key(seed), *program.args, chains, draws, **program.keywords)
            values = {name: (("chain", "draw"), np.asarray(value)) for name, value in samples.items()}
            if divergences := int(diverging):
                warn(f"{divergences} draws diverged, so they may not represent the posterior.", ConvergenceWarning)
        return xr.Dataset(values, {"chain": np.arange(chains), "draw": np.arange(draws)}, {"seed": seed})

    @staticmethod
    def _step(settings: tuple[Grid], known: State, latest: State, row: Row) -> tuple[State, dict[str, Array]]:
        state, forecasts = candidates.step(*settings, known, latest, row)
        return state, forecasts._asdict()

    def _labels(self, columns: list[str]) -> dict[str, list]:
        lambdas, kappas = ([str(value).removesuffix(".0") for value in g] for g in (self.lambda_grid, self.kappa_grid))
        labels = [f"{signal}_{lambda_}_{kappa}" for lambda_ in lambdas for kappa in kappas for signal in columns]
        return super()._labels(columns) | {"candidate": labels}
