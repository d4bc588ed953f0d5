"""Structural time series: a sum of components, a regression and noise."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jax import Array

from tvp_models import checks
from tvp_models.components.base import Component, Kind
from tvp_models.components.pivots import check_pivot
from tvp_models.components.regressions import StaticRegression
from tvp_models.components.size import check_size
from tvp_models.components.structure import Structure
from tvp_models.data.clock import Clock
from tvp_models.data.design import Design
from tvp_models.data.scaling import Scaling, column_means, varying
from tvp_models.description import one_of
from tvp_models.errors import ConfigError, DataError, listing
from tvp_models.inference.state_space_model import FAMILY, VOLATILITY, StateSpaceModel
from tvp_models.models.formula_model import FormulaModel
from tvp_models.models.sampled import SampledFitType
from tvp_models.models.simulation import Simulation, placeholder
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.fit import StructuralFit
from tvp_models.models.structural.simulation import simulate_structure
from tvp_models.observation.families import Family, Gaussian
from tvp_models.observation.stochastic_volatility import StochasticVolatility
from tvp_models.observation.variance import NoiseSd, Volatility
from tvp_models.priors.base import DriftPrior, RegressionPrior
from tvp_models.priors.half_normal import LongTailed
from tvp_models.priors.sd_prior import RelativeSdPrior
from tvp_models.priors.spike_slab import SpikeSlab

PRIOR_SCALES = ("changes", "level")
_USUAL_NOISE = 0.5  # in sds of y's changes
_NOISE_LIMIT = 1.2  # in sds of y
_FAR = 3
_TAKEN = (VOLATILITY, FAMILY, StaticRegression.usual_name, "sv", "sigma")

Part = TypeVar("Part", bound=Component)
ArrayType = TypeVar("ArrayType", np.ndarray, Array)


class Assembly(NamedTuple):
    """The components of a model, joined for some rows and terms."""

    ssm: StateSpaceModel
    structure: Structure
    static: Component | None  # the components that have regressors
    dynamic: tuple[Component, ...]


class StructuralBase(FormulaModel[SampledFitType]):
    """The settings that `Structural` shares with the models that are built on it. Each declares them as fields."""

    regression_prior: RegressionPrior
    sigma_prior: DriftPrior | None
    center: bool
    prior_scale: str

    def _check_shared_settings(self) -> None:
        self._check(one_of(RegressionPrior), "regression_prior")
        self._check(one_of(DriftPrior), "sigma_prior", optional=True)
        self._check(checks.flag, "center")
        self._check(partial(checks.choice, choices=PRIOR_SCALES), "prior_scale")

    def _structural_with(self, components: Sequence[Component]) -> "Structural":
        return Structural(
            self.formula,
            components,
            regression_prior=self.regression_prior,
            sigma_prior=self.sigma_prior,
            center=self.center,
            prior_scale=self.prior_scale,
            pivot="mean",
            functions=self.functions,
            calendar=self.calendar,
        )


@dataclass(frozen=True)
class Structural(StructuralBase[StructuralFit], public=True):
    """A structural time series model: a sum of components, such as a trend and a season, plus a regression and noise.

        y_t = m_t + N(0, σ²)
        m_t = component_1t + component_2t + … + x_t β

    Each component has its own equations, and `family` can replace the normal errors. The coefficients β are constant;
    `DynamicRegression` adds ones that change. Rows may share a date, and then share the components' states. The
    posterior has what each component adds as `contribution`, β as `coefficient` and σ as `sigma_obs`. `fit` returns a
    `StructuralFit`.

    Args:
        formula: the series and its regressors, such as "log(sales) ~ price + promotion", or "y ~ 1" for no regressors.
            If a component has a level, the formula gets no intercept.
        components: a list such as `[LocalLinearTrend(), Seasonal(12)]`. At most one of them may have a level.
        family: the distribution of y: `Gaussian()` or `StudentT()`; or for counts `Binomial`, `Poisson` or
            `NegativeBinomial`, with m_t as their logit or log.
        regression_prior: the prior on β: `SpikeSlab`, a static shrinkage prior, `RelativeHalfNormal` or `Normal`.
        sigma_prior: the prior on σ. None takes the default that `prior_scale` gives.
        volatility: `StochasticVolatility()` lets σ change over time. None keeps it constant.
        center: whether to subtract each regressor's mean for the fit, so that its origin does not matter. That needs a
            level or an intercept. Results are reported for the regressors as you gave them. bsts does not centre.
        keep_states: whether the posterior also keeps every state in every row, as `states`.
        prior_scale: what the default priors are relative to. Under "changes" each sd is k c sinh |z|, where z is
            standard normal, c is the sd of y's changes, and the scale k depends on the component. "level"
            gives bsts's priors, which follow the sd s of y: `SdPrior(s, 0.01, 1.2 s)` for σ, with the guess s/√2 if
            there are regressors or the errors are Student's t, and `SdPrior(0.01 s, 0.01, s)` for most components.
        pivot: the value of each regressor about which a slope of a `DynamicRegression` turns. None learns it, and
            "mean" takes the regressor's mean. It is zero if the regressors are not centred.
        functions: your own functions for the formula to call, by name. Each must work row by row. None adds none.
        calendar: which times count as closed, "open", "trading" or "full", as in `TVPRegression`.

    Raises:
        ConfigError: if the formula cannot be read, an argument is of the wrong kind, two components have a level or the
            same name, both `sigma_prior` and `volatility` are given, or counts are given either.

    References:
        - Scott and Varian (2014), Predicting the present with Bayesian structural time series, *International Journal
          of Mathematical Modelling and Numerical Optimisation*.
    """

    components: Sequence[Component]
    _: KW_ONLY
    family: Family = Gaussian()
    regression_prior: RegressionPrior = SpikeSlab()
    sigma_prior: DriftPrior | None = None
    volatility: StochasticVolatility | None = None
    center: bool = True
    keep_states: bool = False
    prior_scale: str = "changes"
    pivot: str | None = None

    _fit_type = StructuralFit
    _takes_walks = True

    def __post_init__(self) -> None:
        if isinstance(self.components, Component):
            object.__setattr__(self, "components", [self.components])
        self._check(checks.list_of(one_of(Component)), "components")
        self._check(one_of(Family), "family")
        self._check_shared_settings()
        self._check(one_of(StochasticVolatility), "volatility", optional=True)
        self._check(checks.flag, "keep_states")
        self._check(check_pivot, "pivot", optional=True)
        super().__post_init__()
        self._check_components()
        self._volatility(has_regressors=False)

    def simulate(
        self, rows: int | pd.Index | pd.DataFrame = 200, *, seed: int | None = None, **parameters: object
    ) -> Simulation:
        """Simulate data from this model, with parameters that you choose.

        The first states are drawn from their priors, with 1 as the sd of y. A first slope has the sd 0.01.

        Args:
            rows: how many rows, with standard normal regressors; or an index of dates, which holidays need; or a frame
                of regressors.
            seed: the seed of the random numbers. None takes a fresh one, which `truth.attrs` records.
            **parameters: values by their names in the posterior, each a number, a list or a mapping by label, as in
                `sigma_obs=0.5, sigma_state={"level": 0.1}, coefficient=[2, 0]`. By default `sigma_obs` is 1, and each
                `sigma_state` is 0.1, or 0.03 for counts, with the square of that for a slope. Coefficients and holiday
                effects are drawn from N(0, 1).

        Returns:
            The data, and the truth behind them.

        Raises:
            ConfigError: if the model has no such parameter, or a value is outside its range or has the wrong length.
            DataError: if a component needs dates that the rows lack, or the simulated series explodes.
        """
        seed = checks.seed(seed)
        rng = np.random.default_rng(seed)
        model = replace(self, prior_scale="level")  # there is no y whose changes the first states could follow
        return simulate_structure(model.bind(placeholder(model, rows, rng)), parameters, rng, seed)

    def further_sides(self) -> list[str]:
        sides = [component.right_side for component in self.components if component.right_side]
        return sides + super().further_sides()

    def bind(self, data: object) -> BoundStructural:
        design = self.design_for(data, intercept=not self._has_level, has_states=True)
        dynamic_regressions = sum(bool(component.right_side) for component in self.components)
        sides = design.sides[: 1 + dynamic_regressions]
        if not self.center:
            design.notes["far"] = _far_from_zero(design, [column for side in sides for column in side])
        terms = [[design.all_terms[column] for column in side] for side in sides]
        ssm, structure, static, dynamic = self.assemble(design.clock(), *terms)
        design.notes |= {note: note for part in structure.components for note in part.notes_on_rows(design.clock())}
        scaling = self.family.scaling(Scaling.of_y(float(np.nanstd(design.y, ddof=1))))
        centre = self.regressor_centres(design.all_x, design.all_terms, ~np.isnan(design.y))
        bound = BoundStructural(design, ssm, scaling, structure, static, dynamic, centre)
        design.notes["idle"] = bound.note_on_idle_regressors()
        return bound

    def regressor_centres(self, x: ArrayType, terms: Sequence[str], rows: ArrayType) -> ArrayType:
        """What to take from each regressor: its mean in these rows, if the model is centred."""
        is_centred = self._is_centred(terms)
        return column_means(x, rows) * np.array([is_centred and term != "Intercept" for term in terms], bool)

    def _is_centred(self, terms: Sequence[str]) -> bool:
        """That takes a level or an intercept, which absorbs the regressors' means."""
        return self.center and (self._has_level or "Intercept" in terms)

    def assemble(self, clock: Clock, terms: Sequence[str], *dynamic_terms: Sequence[str]) -> Assembly:
        """The dynamic regressions take their terms in turn."""
        components = self._bound_components(clock, dynamic_terms)
        if self.pivot is None and self._is_centred(terms):
            for at, component in enumerate(components):
                components[at] = component.learning_pivots(any(part.receiver is not None for part in components))
        dynamic = tuple(component for component in components if component.right_side)
        static = None
        if terms:
            static = self._scaled(StaticRegression(self.regression_prior)).bound(clock, terms)
            components.append(static)
        volatility = self._volatility(has_regressors=bool(terms))
        noise_share = volatility.share_of_y(self.regression_prior.noise_guess()[0] ** 2)
        most_flips = getattr(self.regression_prior, "max_flips", None)
        structure = Structure(tuple(components), noise_share, most_flips, self.keep_states)
        check_size(structure.components, len(clock.index))
        self._check_structure(structure, clock)
        return Assembly(StateSpaceModel(structure, volatility, self.family), structure, static, dynamic)

    def _bound_components(self, clock: Clock, dynamic_terms: Sequence[Sequence[str]]) -> list[Component]:
        components, sides, earlier_columns = [], iter(dynamic_terms), 0
        for part in self.named_components:
            terms = next(sides, ()) if part.right_side else ()
            components.append(self._scaled(part).bound(clock, terms).after_columns(earlier_columns))
            earlier_columns += len(terms)
        return components

    def _scaled(self, component: Part) -> Part:
        """With the default priors that `prior_scale` asks for."""
        return component.following_changes(self.family.signal_share) if self.prior_scale == "changes" else component

    def _volatility(self, has_regressors: bool) -> Volatility:
        if self.sigma_prior and (self.volatility or self.sigma_prior.changes_in_time):
            raise ConfigError(
                "sigma_prior is a static prior on one constant sd. For an sd that moves, give only volatility."
            )
        usual = self.volatility or NoiseSd(self.sigma_prior or self._usual_sigma_prior(has_regressors))
        return self.family.volatility(usual, sigma_prior=self.sigma_prior, volatility=self.volatility)

    def _usual_sigma_prior(self, has_regressors: bool) -> DriftPrior:
        if self.prior_scale == "changes":  # where no level moves, the errors are distances from a fixed one
            level_moves = any(part.has_level and part.drifts() for part in self.components)
            return LongTailed(_USUAL_NOISE, follows_level=not level_moves)
        guess, weight = self.regression_prior.noise_guess() if has_regressors else (self.family.noise_share**0.5, 0.01)
        return RelativeSdPrior(guess, weight, _NOISE_LIMIT)

    @property
    def _has_level(self) -> bool:
        return any(component.has_level for component in self.components)

    @property
    def named_components(self) -> list[Component]:
        """Dynamic regressions without a name are numbered from the second on."""
        components = list(self.components)
        unnamed = [at for at, part in enumerate(components) if part.right_side and not part.name]
        for number, at in enumerate(unnamed[1:], 2):
            components[at] = replace(components[at], name=f"{components[at].label}_{number}")
        return components

    def _check_components(self) -> None:
        if len(levels := [type(component).__name__ for component in self.components if component.has_level]) > 1:
            raise ConfigError(f"The data cannot tell the levels of {listing(levels)} apart. Keep one.")
        if all(component.placement is Kind.CONSTANT for component in self.components):
            raise ConfigError("Holiday effects alone have no state. Add StaticIntercept() or LocalLevel().")
        _check_names(self.named_components)

    def _check_structure(self, structure: Structure, clock: Clock) -> None:
        for drift in structure.layout.drifts:
            drift.prior.check_terms(list(drift.labels), [])
        names = Counter(structure.layout.coordinates()["innovation"])
        if twice := [name for name, count in names.items() if count > 1]:
            raise ConfigError(f"Two innovations are called {twice[0]!r}. Rename the column, or the component.")
        _check_names([part for part in structure.components if not isinstance(part, StaticRegression)])
        parts = self.volatility, *(drift.prior for drift in structure.layout.drifts)
        remembers = [part for part in parts if part is not None and getattr(part, "has_memory", True)]
        if remembers and clock.index.has_duplicates:
            raise DataError(f"{type(remembers[0]).__name__} needs one row for each date, but some dates have several.")


def _check_names(components: Sequence[Component]) -> None:
    names = Counter(_TAKEN)
    for component in components:
        names.update(Counter(drift.key for drift in component.drifts()) | Counter([component.key]))
    if twice := [name for name, count in names.items() if count > 1]:
        raise ConfigError(f"Two parts of the model are called {twice[0]!r}. Give a component another name=.")


def _far_from_zero(design: Design, columns: list[int]) -> str:
    """The priors of the first level and of the slab both read a regressor's mean as part of its effect."""
    x = design.all_x[~np.isnan(design.y)][:, columns]
    is_far = varying(x) & (abs(x.mean(0)) > _FAR * x.std(0))
    far = [design.all_terms[column] for column in compress(columns, is_far)]
    note = (
        f"The mean of {listing(far)} is more than {_FAR} sds from zero. The priors, like bsts's, then pull its "
        "coefficient towards zero. Set center=True."
    )
    return note if far else ""
