"""Dynamic subset combination of density forecasts."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import PyTree

from tvp_models import checks
from tvp_models.description import check_keys
from tvp_models.discounting import combination
from tvp_models.discounting.combination import Choice, DiscountedScores, Rules
from tvp_models.discounting.metrics import METRICS, Portfolio
from tvp_models.discounting.passes import Row
from tvp_models.errors import ConfigError, DataError, suggestion
from tvp_models.inference.lanes import Lanes
from tvp_models.models.signals.arguments import discount, grid, names
from tvp_models.models.signals.base import SignalFitType, SignalModel, State
from tvp_models.models.signals.dsc_fit import DSCFit
from tvp_models.models.signals.table import observed_rows, refuse

SCORE_DIMS = {"candidate_score": ("gamma_grid", "candidate"), "pool_score": ("gamma_grid", "psi_grid")}
_GAMMAS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.91, 0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99, 1.0)
_EVERY_SIZE_UP_TO = 100
_MEAN, _VARIANCE, _FLAG = "_mean", "_variance", "look_ahead"
FORCED_GAP = (
    "{name} is in `include`, so every pool needs it, but it is missing at {dates}. Fill it, or do not force it."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Combining(SignalModel[SignalFitType]):
    """The settings and the steps that turn candidate forecasts into one."""

    gamma_grid: Sequence[float] = _GAMMAS
    psi_grid: Sequence[int] | None = None
    delta: float = 0.95
    burn_in: int | None = None
    burn_in_dsc: int | None = None
    metric: str = "crps"
    equal_weight: bool = True
    include: Sequence[str] = ()
    portfolio: Mapping[str, float] | Portfolio | None = None

    _least_burn_in: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(grid(discount), "gamma_grid")
        self._check(grid(checks.whole), "psi_grid", optional=True)
        self._check(discount, "delta")
        self._check(functools.partial(checks.whole, least=self._least_burn_in), "burn_in", "burn_in_dsc", optional=True)
        self._check(functools.partial(checks.choice, choices=METRICS), "metric")
        self._check(checks.flag, "equal_weight")
        self._check(names, "include")
        self._check(_portfolio, "portfolio", optional=True)

    def to_config(self) -> dict[str, object]:
        """Write out every setting, defaults included, as plain values that YAML and JSON can hold.

        Returns:
            A dictionary that `model_from_config` turns back into the model.
        """
        return super().to_config() | {"portfolio": self.portfolio and self._investor._asdict()}

    @property
    def _state_types(self) -> tuple[type[NamedTuple], ...]:
        return *super()._state_types, DiscountedScores

    @property
    def _investor(self) -> Portfolio:
        return self.portfolio if isinstance(self.portfolio, Portfolio) else Portfolio()

    @property
    def _burn_ins(self) -> tuple[int, int]:
        """The positions from which the candidates, and the pools, are scored."""
        return self.burn_in or 0, max(self.burn_in or 0, self.burn_in_dsc or 0)

    def _forced(self, columns: list[str]) -> np.ndarray:
        """For each candidate, whether it is in every pool."""
        raise NotImplementedError

    def _is_included(self, choices: list[str]) -> np.ndarray:
        if unknown := [name for name in self.include if name not in choices]:
            raise ConfigError(f"include cannot hold {unknown[0]!r}. {suggestion(unknown[0], choices)}")
        return np.isin(choices, self.include)

    def _psis(self, forced: np.ndarray) -> tuple[int, ...]:
        count, least = len(forced), max(int(forced.sum()), 1)
        if self.psi_grid is None:
            sizes = {*range(least, min(least + _EVERY_SIZE_UP_TO, count + 1)), *(count * i // 4 for i in (1, 2, 3, 4))}
            return tuple(sorted(size for size in sizes if size >= least))
        if max(self.psi_grid) > count:
            raise ConfigError(f"psi_grid holds {max(self.psi_grid)}, but there are only {count} candidates. Lower it.")
        if min(self.psi_grid) < least:
            raise ConfigError(
                f"psi_grid holds {min(self.psi_grid)}, but `include` puts {least} candidates into every pool. "
                f"Start it at {least} or more."
            )
        return tuple(self.psi_grid)

    def _check_panel(self, panel: pd.DataFrame) -> None:
        self._psis(self._forced(panel.columns[1:].tolist()))
        if (known := observed_rows(panel)) <= max(self._burn_ins[1], 2):
            raise DataError(
                f"{self.target!r} is observed in {known} rows, and the burn-in takes {self._burn_ins[1]}. "
                "A fit needs more than that, and at least 3. Lower burn_in and burn_in_dsc, or give more rows."
            )
        super()._check_panel(panel)

    def _check_rows(self, rows: pd.DataFrame, first: int) -> None:
        if self.metric == "returns":
            refuse(rows.iloc[:, :1] < -1, "The return {name} is below -1 at {dates}. Give 5% as 0.05, not as 5.")
        super()._check_rows(rows, first)

    def _start(self, panel: pd.DataFrame) -> State:
        forced = self._forced(panel.columns[1:].tolist())
        return *super()._start(panel), combination.start(len(self.gamma_grid), len(forced), len(self._psis(forced)))

    def _settings(self, columns: list[str], lanes: Lanes) -> tuple[PyTree, ...]:
        forced = self._forced(columns)
        rules = Rules(
            gammas=np.array(self.gamma_grid),
            delta=self.delta,
            forced=forced,
            burn_ins=self._burn_ins,
            portfolio=self._investor,
            psis=self._psis(forced),
            metric=self.metric,
            equal_weight=self.equal_weight,
            is_vectorized=lanes.vector_width > 0,
        )
        return *super()._settings(columns, lanes), rules


@dataclasses.dataclass(frozen=True)
class DSC(Combining[DSCFit], public=True):
    """Dynamic subset combination: in each row, pool the density forecasts that have lately done best.

    This is the second half of `STSC`. Each candidate i forecasts N(μ_i, v_i), and is ranked by its discounted past
    scores S_i. The best ψ candidates form a logarithmic pool N(M, V), with weights w that sum to one.

        S_i ← γ (S_i + score_i)
        1/V = Σ_i w_i / v_i,    M = V Σ_i w_i μ_i / v_i
        C ← δ (C + score of the pool)

    Every pair (γ, ψ) has its own pool and its own C. A row's forecast is that of the pair with the highest C so far.

    The data hold each candidate as two columns, `NAME_mean` and `NAME_variance`, both empty where it has no forecast.
    An optional column `look_ahead` flags the rows to leave out of summaries. The `forecasts` of a `TVCFit` have this
    form. `fit` returns a `DSCFit`.

    Args:
        target: the column that the candidates forecast.
        candidates: their names. None means all that the columns hold.
        gamma_grid: the values of γ. The smaller it is, the sooner a candidate's past scores are forgotten.
        psi_grid: the values of ψ, the size of the pool. None means the 100 smallest sizes that are possible, and each
            quarter of all candidates.
        delta: δ, the discount factor of the pools' past scores.
        burn_in: how many first rows have no forecast and count towards no score. None means none.
        burn_in_dsc: the same for the pools alone, so that the rankings can settle first. None means `burn_in`.
        metric: the score: "crps", "log_score", "squared_error", "absolute_error", or "returns" for the log return of an
            investor who follows the forecast.
        equal_weight: whether a pool weighs its members equally. Otherwise w_i is proportional to exp(S_i).
        include: candidates that are in every pool. They count towards ψ.
        portfolio: the investor for "returns", as a mapping with any of `risk_aversion`, `min_weight` and `max_weight`.
            None means 3, 0 and 1.5.
        horizon: how many rows pass before a target is known. The pool of row t is chosen by the scores up to row
            t − `horizon`.

    Raises:
        ConfigError: if the metric is unknown, a discount factor is not between exp(−10) and 1, or another argument is
            invalid.

    References:
        - Adämmer, Lehmann and Schüssler (2025), Local predictability in high dimensions, *Journal of Business &
          Economic Statistics*.
        - Lehmann, Adämmer and Schüssler, the R package hdflex: `dsc`.
    """

    target: str = "observed"
    candidates: Sequence[str] | None = dataclasses.field(default=None, kw_only=True)

    _dims: ClassVar = {**SCORE_DIMS, "selected": ("candidate",)}
    _fit_type = DSCFit
    _least_burn_in = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(names, "candidates", optional=True)

    def _columns(self, available: list[str]) -> list[str]:
        found = dict.fromkeys(name.rpartition("_")[0] for name in available if name.endswith((_MEAN, _VARIANCE)))
        if not (candidates := found if self.candidates is None else self.candidates):
            raise DataError("The data hold no candidate. Give each as two columns, NAME_mean and NAME_variance.")
        flag = [_FLAG] if _FLAG in available else []
        return [name + part for part in (_MEAN, _VARIANCE) for name in candidates] + flag

    def _forced(self, columns: list[str]) -> np.ndarray:
        return self._is_included(_candidates(columns))

    def _check_panel(self, panel: pd.DataFrame) -> None:
        means, _ = _halves(panel.iloc[: observed_rows(panel)])
        if means.isna().all(axis=None):
            raise DataError(f"No candidate has a forecast in any row in which {self.target!r} is observed.")
        super()._check_panel(panel)

    def _check_rows(self, rows: pd.DataFrame, first: int) -> None:
        means, variances = _halves(rows)
        absent = means.isna()
        refuse(
            absent != variances.isna(), "The candidate {name} has only one of mean and variance at {dates}. Give both."
        )
        refuse(variances <= 0, "The variance of {name} is not positive at {dates}. Correct it.")
        if not first:  # the table may begin before the first forecast
            absent = absent[~absent.all(axis=1).cummin()]
        refuse(absent.all(axis=1).to_frame(self.target), "No candidate forecasts {name} at {dates}. Give at least one.")
        refuse(absent[list(self.include)], FORCED_GAP)
        super()._check_rows(rows, first)

    @staticmethod
    def _step(settings: tuple[Rules], known: State, latest: State, row: Row) -> tuple[State, dict[str, Array]]:
        count = len(row.columns) // 2
        mean, variance, flag = row.columns[:count], row.columns[count : 2 * count], row.columns[2 * count :]
        scores, choice = combination.step(*settings, known[0], latest[0], row, mean, variance)
        return (scores,), results_of(choice, flag > 0)

    def _labels(self, columns: list[str]) -> dict[str, list]:
        return {"candidate": _candidates(columns)}


def results_of(choice: Choice, look_ahead: Array) -> dict[str, Array]:
    return choice._asdict() | {"look_ahead": look_ahead.any() & choice.selected.any()}


def _candidates(columns: Sequence[str]) -> list[str]:
    return [name.removesuffix(_MEAN) for name in columns[: len(columns) // 2]]


def _halves(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The means and the variances, each under the candidates' names."""
    labels = _candidates(list(rows.columns[1:]))
    means, variances = (rows.iloc[:, at : at + len(labels)].set_axis(labels, axis=1) for at in (1, 1 + len(labels)))
    return means, variances


def _portfolio(where: str, value: Mapping[str, object] | Portfolio) -> Portfolio:
    given = value._asdict() if isinstance(value, Portfolio) else value
    check_keys(given, where, Portfolio._fields)
    portfolio = Portfolio(**{key: checks.number(f"{where}.{key}", number) for key, number in given.items()})
    checks.positive(f"{where}.risk_aversion", portfolio.risk_aversion)
    if portfolio.min_weight > portfolio.max_weight:
        raise ConfigError(f"{where}: min_weight {portfolio.min_weight:g} is above max_weight {portfolio.max_weight:g}.")
    return portfolio
