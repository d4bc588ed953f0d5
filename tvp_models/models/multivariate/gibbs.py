"""The sweep of structural models that share factors, and their NumPyro program.

Given the factors, each series takes its usual sweep, in which its loadings are constant coefficients. A series' own
level can take up whatever the factors do, and so would hold them in place. They therefore move in three ways:

1. All at once. Each series holds its states, or else its noise, so that its level gives way.
2. Along stretches of their steps, with all the series' states integrated out.
3. Against the loadings, so that their products stay.

The loadings are B = bR' with Ω = RR', so a series sees the regressors αR, and b has a prior of its own. The third move
redraws R twice: with αR and b held, and then with α and B held.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.handlers import scope

from tvp_models.components.layout import Layout
from tvp_models.components.structure import Structure
from tvp_models.data.arrays import Arrays
from tvp_models.inference.gibbs import Gibbs, GibbsState
from tvp_models.inference.group import Records
from tvp_models.inference.program import declare_and_observe
from tvp_models.inference.stacked_series import StackedSeries, Stacks
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.multivariate.shared_level import Loadings
from tvp_models.numerics import factors as moves
from tvp_models.numerics.distributions import normal
from tvp_models.numerics.factors import Factors, Readings
from tvp_models.numerics.random_numbers import RandomNumbers, subkey, with_rng
from tvp_models.numerics.static_regression import Evidence, Regression
from tvp_models.numerics.types import AnyArray
from tvp_models.numerics.wide import only_if
from tvp_models.priors.sites import Quantity, Sites, Values

_SERIES_SWEEPS_PER_DRAW = 480
_LEAST_DRIFT = 1e-14  # a smaller variance would drown the factors' prior in rounding


class FactorData(NamedTuple):
    series: Stacks
    guess: AnyArray  # where the chains start


class FactorState(NamedTuple):
    values: Values
    series: Stacks
    has_paths: Array  # false until the series' first sweep


@dataclass(frozen=True)
class FactorGibbs:
    stacked: StackedSeries
    loadings: Loadings

    @property
    def most_thinning(self) -> int:
        """With many series a sweep is dear, and chains that need more have given a factor different meanings."""
        return min(max(_SERIES_SWEEPS_PER_DRAW // len(self.stacked.ssms), 4), Gibbs.most_thinning)

    @property
    def default_warmup(self) -> int:
        return self.stacked.default_warmup

    def init(self, key: Array, data: FactorData) -> FactorState:
        wander = with_rng(key, lambda rng: jnp.cumsum(rng.normal(*data.guess.shape), axis=0))
        factors = jnp.asarray(data.guess) + 0.3 * (wander - wander[:1])
        values = {"factors": factors, "root": jnp.eye(self.loadings.size)}
        return FactorState(values, self.stacked.init(key, data.series), jnp.array(False))

    def step(self, key: Array, state: FactorState, data: FactorData, tune: Array) -> FactorState:
        def moved(rng: RandomNumbers) -> Values:
            return self.move_factors(rng, _seen(state.values), state.series, data.series)

        values = only_if(state.has_paths, lambda: with_rng(key, moved), state.values)

        def sweep(gibbs: Gibbs, number: Array, state: GibbsState, data: Arrays) -> GibbsState:
            return gibbs.step(subkey(key, number), state, self._given(gibbs.ssm, data, _seen(values)), tune)

        return FactorState(values, self.stacked.map(sweep, state.series, data.series), jnp.array(True))

    def record(self, state: FactorState, data: FactorData) -> Records:
        seen = _seen(state.values)

        def record(gibbs: Gibbs, number: Array, state: GibbsState, data: Arrays) -> dict[str, Quantity]:
            return gibbs.record(state, self._given(gibbs.ssm, data, seen))[0]

        quantities = self.stacked.joined(self.stacked.map(record, state.series, data.series))
        return _with_factors(quantities, state.values), {}

    def program(
        self, series: list[Arrays], marginalize: bool, observed: bool, scales: list[float]
    ) -> dict[str, Quantity]:
        """`marginalize` integrates out each series' states and coefficients, and with them the loadings."""
        rows, count = len(series[0].y), self.loadings.size
        steps = numpyro.sample("factor_steps", normal(shape=(rows - 1, count)).to_event())
        factors = jnp.pad(jnp.cumsum(steps, axis=0), ((1, 0), (0, 0)))
        inverse_root = numpyro.sample("inverse_root", normal(shape=(count, count)).to_event())
        values = {"factors": factors, "root": self.loadings.shared.loading_scale * jnp.linalg.inv(inverse_root)}
        reports = []
        for number, (ssm, data) in enumerate(zip(self.stacked.ssms, series, strict=True)):
            with scope(prefix=f"series_{number + 1}"):
                given = self._given(ssm, data, _seen(values))
                reports.append(declare_and_observe(ssm, given, marginalize, observed, scale=scales[number]).reports)
        return _with_factors(self.stacked.joined_one_by_one(reports), values)

    def move_factors(self, rng: RandomNumbers, seen: Factors, states: Stacks, data: Stacks) -> Values:
        """It leaves the series' paths and loadings out of date, and their sweeps draw both afresh."""
        stacked, loading_scale = self.stacked, self.loadings.shared.loading_scale
        chances = rng.uniform(len(stacked.ssms))
        root = moves.covariance_root(rng, moves.steps_of(seen)[1:], loading_scale)

        def read(gibbs: Gibbs, number: Array, state: GibbsState, data: Arrays) -> tuple[Array | Readings, ...]:
            loading = _coefficients(state)[self._place(gibbs.ssm)]
            readings = _readings(gibbs.ssm, state, self._given(gibbs.ssm, data, seen), seen @ loading, chances[number])
            return root @ loading, self.loadings.prior_sd(data), *readings

        loadings, prior_sd, of_levels, of_steps = stacked.in_order(stacked.map(read, states, data))
        drawn = moves.draw_factors(rng, loadings, of_levels, of_steps)
        stretches = moves.random_stretches(rng, len(seen))
        ramps = jnp.cumsum(stretches, axis=0)

        def weigh(gibbs: Gibbs, number: Array, state: GibbsState, data: Arrays) -> tuple[Array, Array]:
            data = self._given(gibbs.ssm, data, drawn @ root)
            system = gibbs.ssm.define(Sites.at(state.values), data)
            assert system.regression
            on_ramps = Regression(ramps, system.regression.prior._replace(mean=jnp.zeros(ramps.shape[1])))
            evidence = Evidence.of(system.model, on_ramps, data.y - data.x.regressors @ _coefficients(state))
            return evidence.slope, evidence.curvature

        slopes, curvatures = stacked.in_order(stacked.map(weigh, states, data))
        shifted = moves.shift_stretches(rng, drawn, stretches, loadings, slopes, curvatures)
        root = moves.covariance_root(rng, loadings / prior_sd[:, None], loading_scale).T
        return {"factors": shifted, "root": root}

    def _given(self, ssm: StateSpaceModel, data: Arrays, factors: Factors) -> Arrays:
        regressors = jnp.asarray(data.x.regressors).at[:, self._place(ssm)].set(factors)
        return data._replace(x=data.x._replace(regressors=regressors))

    def _place(self, ssm: StateSpaceModel) -> slice:
        return _layout(ssm).places[self.loadings]


def _layout(ssm: StateSpaceModel) -> Layout:
    assert isinstance(ssm.state_equation, Structure)
    return ssm.state_equation.layout


def _coefficients(state: GibbsState) -> Array:
    """Every series has some, since its loadings are among them."""
    assert state.latent.coefficients
    return state.latent.coefficients.value


def _readings(
    ssm: StateSpaceModel, state: GibbsState, data: Arrays, shared: Array, chance: Array
) -> tuple[Readings, Readings]:
    """Of the factors through the series' noise, or of their steps through its level: mostly the looser."""
    layout, system = _layout(ssm), ssm.define(Sites.at(state.values), data)
    level = next(layout.places[component].start for component in layout.moving if component.has_level)
    noise, drift = system.model.noise_variance, system.model.states.steps.variance[:, level]
    errors = data.y - ssm.state_equation.signal(data.x, system.log_variance, state.latent)
    can_move = ((drift > _LEAST_DRIFT) == data.x.moves).all()
    level_gives_way = can_move & (chance * (drift.mean() + noise.mean()) < drift.mean())
    of_levels = Readings(jnp.nan_to_num(errors) + shared, jnp.where(level_gives_way | jnp.isnan(errors), 0, 1 / noise))
    steps = jnp.sqrt(drift) * state.latent.paths.shocks[:, level] + moves.steps_of(shared)
    return of_levels, Readings(steps, jnp.where(level_gives_way & data.x.moves, 1 / drift, 0))


def _seen(values: Values) -> Factors:
    return values["factors"] @ values["root"]


def _with_factors(quantities: dict[str, Quantity], values: Values) -> dict[str, Quantity]:
    if "loading" not in quantities:
        return quantities
    factors, loadings = moves.identified(values["factors"], quantities["loading"].value @ values["root"].T)
    rotated = {
        "loading": Quantity(loadings, ("series", "factor")),
        "shared_level": Quantity(factors.T, ("factor", "time")),
    }
    return quantities | rotated
