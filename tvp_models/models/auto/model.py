"""A forecasting model that needs only the data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.components.smooth_season import as_period
from tvp_models.data.calendar import label
from tvp_models.data.design import Design
from tvp_models.data.holidays import Holiday, as_holiday
from tvp_models.errors import ConfigError, ConvergenceWarning, DataError, TVPWarning, collecting, warn
from tvp_models.inference.driver import Steps, check_memory
from tvp_models.inference.pilot import TO_SAMPLE, fly, run_after
from tvp_models.inference.settings import Settings
from tvp_models.models.auto.fit import AutoStructuralFit
from tvp_models.models.auto.members import Candidates, Member
from tvp_models.models.auto.scales import candidates
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.fit import StructuralFit

_MOST_ROWS = 100_000
_BYTES_PER_DRAW = 1000  # about, without its paths
_FEWEST_DRAWS = 500  # of a member, so that it can be read on its own
_MOST_PATH_VALUES, _FEWEST_PATHS = 2_000_000, 50  # of one variable over all chains; and in one chain


@dataclass(frozen=True)
class AutoStructural(FormulaModel[AutoStructuralFit], public=True):
    """A forecasting model that chooses its own scale, trend and seasons.

    It fits one structural model to y, to its square root and to its log, and averages the forecasts of these members.

        g(y_t) = trend_t + seasons_t + holidays_t + x_t β + swings_t + N(0, σ²)
        weight of g ∝ p(y | g)^0.3,    for g(y) = y, √y and log y

    Each member has a `DampedTrend`, a `SmoothSeason` for each cycle of the calendar, and `Swings`. Their priors shrink
    away what the data do not need. p(y | g) is a member's marginal likelihood, and members with little weight are
    dropped. Gross outliers are set aside, and the level may jump where it clearly did. Small or intermittent counts get
    one negative binomial member instead.

    `fit` returns an `AutoStructuralFit`, whose `members` are ordinary structural fits. `program` and `kernel` are those
    of the member on the data's own scale.

    Args:
        formula: the series and any regressors, such as "sales ~ 1" or "sales ~ price + promotion". A transformed left
            side, such as `log(sales)`, fixes the scale.
        holidays: a list of holidays, of names of a `NamedHoliday`, or of `CountryHolidays`. Each of their days gets an
            effect. None means no holidays.
        dated: for holidays, whether a weekly row bears the date of its "start" or its "end". None takes a Monday for
            the start, and any other day for the end.
        seasons: a list of "day", "week", "year" or periods in rows. None takes those that the dates allow, and an empty
            list means no season.
        negative: whether y may fall below zero although it never has. It is then fitted on its own scale alone.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if the formula cannot be read, or a holiday or a season is invalid.

    References:
        The priors and the average over scales are this library's own. Each member is a model of the kind in:

        - Scott and Varian (2014), Predicting the present with Bayesian structural time series, *International Journal
          of Mathematical Modelling and Numerical Optimisation*.
    """

    _: KW_ONLY
    holidays: Sequence[Holiday | str] | None = None
    dated: str | None = None
    seasons: Sequence[str | float] | None = None
    negative: bool = False

    _fit_type = AutoStructuralFit

    def __post_init__(self) -> None:
        for name, check in ("holidays", as_holiday), ("seasons", as_period):
            if (value := getattr(self, name)) is not None:
                entries = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
                object.__setattr__(self, name, tuple(check(f"AutoStructural: {name}", entry) for entry in entries))
        self._check(partial(checks.choice, choices=("end", "start")), "dated", optional=True)
        self._check(checks.flag, "negative")
        super().__post_init__()

    def from_samples(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Refuse, since an average of models has no one set of samples.

        Call `from_samples` on a member instead: `fit.members[name].model`.

        Args:
            *arguments: those that other models take.
            **keywords: likewise.

        Raises:
            ConfigError: always.
        """
        raise ConfigError(
            "AutoStructural averages several models. Call from_samples on a member: fit.members[name].model."
        )

    def bind(self, data: Any) -> BoundStructural:
        own = self.candidates(data)
        bound = own.member(own.scales[-1]).bound
        bound.design.notes |= own.design.notes
        return bound

    def checked_draws(self, bound: BoundModel, settings: Settings) -> int:
        """The paths of a long series are kept for only some draws."""
        _check_rows(len(bound.index))
        check_memory(settings.draws, settings.chains * _BYTES_PER_DRAW)
        return settings.chains * settings.draws

    def candidates(self, data: Any, pad_to: Callable[[int], int] = int) -> Candidates:
        options = {"intercept": False, "has_states": True, "may_be_constant": True, "calendar": self.calendar}
        design = Design(self.formula, data, self.functions or {}, **options)  # type: ignore[arg-type]
        if np.nan_to_num(design.y).any():  # none but zeros is a count
            design.require_variation()
        return Candidates(self, design, candidates(design, self.negative), pad_to)

    def _fitting(
        self,
        data: Any,
        settings: Settings,
        pad_to: Callable[[int], int],
        earlier: Any = None,
        path_draws: int | None = None,
    ) -> Steps[AutoStructuralFit]:
        own = self.candidates(data, pad_to)
        _check_rows(len(own.design.index))
        for note in filter(None, own.design.notes.values()):
            warn(note)
        members, found = yield from own.weighed(settings)
        if (last := np.flatnonzero(~np.isnan(own.design.y))[-1]) in found.outliers:
            warn(
                f"The last value, at {label(own.design.index[last])}, is far from all that led up to it, and was set "
                "aside as an outlier. If it begins a lasting shift, the forecast misses that."
            )
        for topic, note in members[0].bound.design.notes.items():
            if topic not in own.design.notes and note:
                warn(note)
        affordable = max(_MOST_PATH_VALUES // (settings.chains * len(own.design.y)), _FEWEST_PATHS)
        path_draws = min(path_draws or affordable, affordable, settings.draws)
        fits = yield from _all_sampled(members, settings, path_draws)
        if len(fits) < len(members):
            members = [members[0]._replace(weight=1.0)]
        used = _settings_used(settings, members, fits) | {name: list(rows) for name, rows in found._asdict().items()}
        used |= {"path_draws": path_draws} if path_draws < settings.draws else {}
        fit = AutoStructuralFit(self, own.design.given, fits, used)
        fit._design = own.design
        if "stopped_by" in used:
            warn(f"Sampling was stopped by {used['stopped_by']}, with {used['draws']} draws in each chain.")
        if not fit.converged:
            warn(" ".join(fit.troubles), ConvergenceWarning)
        return fit


def _check_rows(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise DataError(
            f"AutoStructural takes at most {_MOST_ROWS:,} rows, but there are {rows:,}, on which sampling would take "
            "many hours. Resample them to longer periods, such as hours or days, or keep only the latest."
        )


def _settings_used(settings: Settings, members: list[Member], fits: list[StructuralFit]) -> dict[str, Any]:
    """A member's run may have stopped early, or gone on for its target."""
    enough = min(int(fit.settings["draws"] / own.weight + 1e-9) for fit, own in zip(fits, members, strict=True))
    used = {name: fits[0].settings[name] for name in ("sampler", "chains", "warmup", "thin")}
    used |= {"draws": enough if settings.target_ess else min(enough, settings.draws), "seed": settings.seed}
    if reasons := [fit.settings["stopped_by"] for fit in fits if "stopped_by" in fit.settings]:
        used["stopped_by"] = reasons[0]
    return used | {"members": [vars(member.scale) | {"weight": member.weight} for member in members]}


def _all_sampled(members: list[Member], settings: Settings, path_draws: int) -> Steps[list[StructuralFit]]:
    """Ctrl-C keeps the members that have draws."""
    pilot, fits = members[0].pilot if settings.sampler == "gibbs" else None, list[StructuralFit]()
    for member in members:
        try:
            pilot = pilot and (yield from fly(member.sampling(settings), pilot, TO_SAMPLE))
            fits.append((yield from _sampled(member._replace(pilot=pilot), settings, path_draws)))
        except KeyboardInterrupt:
            if not fits:
                raise
            fits[-1].settings["stopped_by"] = "Ctrl-C"
        if fits[-1].settings.get("stopped_by") == "Ctrl-C":
            break
    return fits


def _sampled(member: Member, settings: Settings, path_draws: int) -> Steps[StructuralFit]:
    """It keeps about its share of the draws, thinned so that they are worth as much as the whole number would be."""
    model, bound = member.model, member.bound
    seeded = member.sampling(settings).settings
    seeded.time_limit = settings.time_limit and settings.time_limit * member.weight
    paths = math.ceil(member.weight * path_draws) if path_draws < settings.draws else None
    paths = None if bound.forecasts_need_paths or not paths else max(paths, 2)
    sampling = model._sampling(bound, seeded)._replace(path_draws=paths)
    share = math.ceil(4 * member.weight - 1e-9) / 4  # forecasts are compiled for each number of draws
    draws = max(math.ceil(share * settings.draws), min(_FEWEST_DRAWS, settings.draws))
    fewer = sampling._replace(settings=replace(seeded, draws=draws, device=settings.device))  # type: ignore[attr-defined]
    run = member.pilot and (yield from run_after(member.pilot, fewer, settings.draws))
    run = run or (yield sampling)
    with collecting(list[TVPWarning]()):  # the average speaks for all
        fit = model._labelled(bound, seeded, run)
    return fit.with_fewer_paths(paths) if paths else fit
