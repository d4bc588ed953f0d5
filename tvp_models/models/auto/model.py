"""A forecasting model that needs only the data."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import NoReturn, cast

import numpy as np
from tqdm import tqdm

from tvp_models import checks
from tvp_models.binding.base import BoundModel
from tvp_models.components.smooth_season import as_period
from tvp_models.data.calendar import label
from tvp_models.data.design import Design
from tvp_models.data.holidays import Holiday, as_holiday
from tvp_models.data.left_side import LeftSide
from tvp_models.errors import ConfigError, DataError, warn
from tvp_models.inference.draws import check_memory
from tvp_models.inference.lanes import Lanes
from tvp_models.inference.settings import Settings, derived_seed
from tvp_models.models.auto.fit import AutoStructuralFit
from tvp_models.models.auto.members import Candidates, Member
from tvp_models.models.auto.mixture import Picks, owners
from tvp_models.models.auto.sampling import paths_in_all, sample_members
from tvp_models.models.auto.scales import candidates, scale_of
from tvp_models.models.auto.weighing import Weighing, weigh
from tvp_models.models.fitting import Fitting, Job
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.labels import warn_if_stopped
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.model import Structural
from tvp_models.results.unlabelled import Unlabelled
from tvp_models.results.walks import Request, Simulated, Walk
from tvp_models.runtime.eviction import PROGRAMS

_MOST_ROWS = 100_000
_BYTES_PER_DRAW = 1000  # about, without its paths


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
        The priors and the average over scales are this library's candidates. Each member is a model of the kind in:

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

    def from_samples(self, *arguments: object, **keywords: object) -> NoReturn:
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

    def bind(self, data: object) -> BoundStructural:
        candidates = self.candidates(data)
        bound = candidates.member(candidates.scales[-1]).bound
        bound.design.notes |= candidates.design.notes
        return bound

    def checked_draws(self, bound: BoundModel, settings: Settings) -> int:
        """The paths of a long series are kept for only some draws."""
        _check_rows(len(bound.index))
        check_memory(settings.draws, settings.chains * _BYTES_PER_DRAW)
        return settings.chains * settings.draws

    def candidates(self, data: object, pad_to: Callable[[int], int] = int) -> Candidates:
        options = {"intercept": False, "has_states": True, "may_be_constant": True, "calendar": self.calendar}
        design = Design(self.formula, data, self.functions or {}, **options)  # type: ignore[arg-type]
        if np.nan_to_num(design.y).any():  # none but zeros is a count
            design.require_variation()
        return Candidates(self, design, candidates(design, self.negative), pad_to)

    def fit_group(self, jobs: Sequence[Job], fitting: Fitting) -> None:
        def begin(job: Job) -> Weighing:
            candidates = self.candidates(job.data, fitting.pad_to)
            _check_rows(len(candidates.design.index))
            for note in filter(None, candidates.design.notes.values()):
                warn(note)
            return Weighing(candidates, fitting.settings_of(job))

        def finish(job: Job) -> None:
            design = weighings[job].candidates.design
            members = tuple(member.result for member in sampled[job] if member.result)
            used = _settings_used(weighings[job], sampled[job], fitting)
            job.result = Unlabelled(self, design.given, len(design.index), used, {}, {}, members)
            warn_if_stopped(used)

        PROGRAMS.make_room()
        weighings = fitting.each(jobs, begin)
        weigh(weighings, fitting)
        fitting.each(jobs, lambda job: _warn_of_findings(weighings[job]))
        sampled = sample_members(weighings, fitting)
        fitting.each(jobs, finish)

    def labelled(self, fit: Unlabelled, lanes: Lanes | None = None, bar: tqdm | None = None) -> AutoStructuralFit:
        members = [cast(Structural, member.model).labelled(member, lanes, bar) for member in fit.members]
        return AutoStructuralFit(self, fit.table, members, fit.settings)

    def walks(self, fit: Unlabelled, request: Request) -> list[Walk]:
        walks = []
        for member, entry in zip(fit.members, fit.settings["members"], strict=True):
            of_member = request._replace(seed=derived_seed(request.seed, entry["name"]))
            walks += cast(Structural, member.model).walks(member, of_member)
        return walks if len(walks) == len(fit.members) else []

    def simulated(self, fit: Unlabelled, walks: Sequence[Walk]) -> Simulated:
        entries, of_z = fit.settings["members"], [walk.simulated() for walk in walks]
        scales = [scale_of(entry["name"], entry["shift"], entry["floor"]) for entry in entries]
        picks = Picks(owners(np.array([entry["weight"] for entry in entries]), fit.settings["draws"]))
        y = picks.mixed([member.y for member in of_z], lambda member, z: scales[member].inverse(z))
        design = self.candidates(fit.table).design
        left_side = of_z[0].left_side if LeftSide.of(design) else None  # a member's may be only its scale
        if left_side and fit.settings["outliers"]:  # the member lacks those
            left_side = replace(left_side, frame=left_side.frame.fillna(design.frame))
        return of_z[0]._replace(y=y, history=design.series, left_side=left_side, has_mean=True)


def _warn_of_findings(weighing: Weighing) -> None:
    design = weighing.candidates.design
    if (last := np.flatnonzero(~np.isnan(design.y))[-1]) in weighing.found.outliers:
        warn(
            f"The last value, at {label(design.index[last])}, is far from all that led up to it, and was set "
            "aside as an outlier. If it begins a lasting shift, the forecast misses that."
        )
    for topic, note in weighing.members[0].bound.design.notes.items():
        if topic not in design.notes and note:
            warn(note)


def _check_rows(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise DataError(
            f"AutoStructural takes at most {_MOST_ROWS:,} rows, but there are {rows:,}, on which sampling would take "
            "many hours. Resample them to longer periods, such as hours or days, or keep only the latest."
        )


def _settings_used(weighing: Weighing, members: list[Member], fitting: Fitting) -> dict[str, object]:
    """A member's run may have stopped early, or gone on for its target."""
    settings, runs = weighing.settings, [member.result.settings for member in members if member.result]
    enough = min(int(run["draws"] / member.weight + 1e-9) for run, member in zip(runs, members, strict=True))
    used = {name: runs[0][name] for name in ("sampler", "chains", "warmup", "thin")}
    used |= {"draws": enough if settings.target_ess else min(enough, settings.draws), "seed": settings.seed}
    if reasons := [run["stopped_by"] for run in runs if "stopped_by" in run]:
        used["stopped_by"] = reasons[0]
    used["members"] = [vars(member.scale) | {"weight": member.weight} for member in members]
    used |= {name: list(rows) for name, rows in weighing.found._asdict().items()}
    if path_draws := paths_in_all(weighing, fitting):
        used["path_draws"] = path_draws
    return used
