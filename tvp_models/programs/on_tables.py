"""The programs of the models whose form follows from a table.

Known numbers make that table. Where JAX traces them, a stand-in of the same shape gives the form, and the arrays are
computed here as binding the table would have.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from tvp_models import checks
from tvp_models.components.base import Component
from tvp_models.components.changes import of_averages, with_changes
from tvp_models.components.prior_scales import with_prior_scales
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.data.periods import Periods
from tvp_models.data.scaling import Scaling
from tvp_models.errors import ConfigError, DataError, collecting
from tvp_models.inference.plates import plated
from tvp_models.inference.program import program
from tvp_models.models.mixed.cumulator import Sums
from tvp_models.models.mixed.model import MixedFrequency
from tvp_models.models.multivariate.bound import with_room_for_factors
from tvp_models.models.multivariate.model import MultivariateStructural
from tvp_models.models.structural.bound import BoundStructural
from tvp_models.models.structural.model import Structural
from tvp_models.models.var.model import TVPVAR, impact_scales
from tvp_models.priors.sites import Values


@plated(y=2)
def tvp_var(y: ArrayLike, lags: int = 1, *, observed: bool = True, **keywords: Any) -> Values:
    """The NumPyro program of `TVPVAR`, in non-centred form.

    Each series i in turn is a `programs.tvp_regression` on the lags and on the shocks of the series before it.

        y_it = x_t β_it + Σ_{j<i} a_ijt η_jt + η_it,    η_it ~ N(0, exp h_it)

    x_t holds a one and the lags of all series. β and the impacts a are random walks, and h is an AR(1).

    Sites:
        - `equation_1/drift.…`, `equation_1/mean.…`: the priors of β in the first equation, and so on for each series.
        - `equation_1/impact.drift.…`, `equation_1/impact.mean.…`: the same for a.
        - `equation_1/volatility.…`: those of h, as in `programs.sv_in_mean`.
        - `equation_1/initial_shock`, `equation_1/shocks`, `equation_1/y`: as in `programs.tvp_regression`.

    Args:
        y: the series, with the shape (rows, series). They are named y1, y2 and so on. If JAX traces y, a NaN makes its
            whole row missing.
        lags: the order of the VAR.
        observed: False draws each row, given the lags as they are in y.
        **keywords: those of `TVPVAR`.

    Returns:
        The posterior variables by name, and the `signal` x_t β_it with the shape (series, rows − lags).

    Raises:
        ConfigError: if `TVPVAR` refuses a keyword's value.
        DataError: if y does not have two axes.
    """
    table = _table(y=y)
    model = TVPVAR(list(table), lags, standardize=False, **keywords)
    if not checks.is_traced(y):
        return model.program(table, False)(observed)
    bound, y = _bound(model, table), jnp.where(jnp.isnan(y).any(1, keepdims=True), jnp.nan, y)
    x = jnp.hstack(
        [jnp.ones((len(y) - lags, int(model.intercept))), *(y[lags - lag : -lag] for lag in range(1, lags + 1))]
    )
    scales = impact_scales(y[lags:]) if model.impact_mean_prior else np.ones((y.shape[1], y.shape[1] - 1))
    is_unknown = jnp.isnan(x).any(1, keepdims=True)
    x, targets, equations = jnp.where(is_unknown, 0, x), jnp.where(is_unknown, jnp.nan, y[lags:]), []
    for equation, target, scale in zip(bound.series.values(), targets.T, scales, strict=True):
        data = equation.arrays._replace(y=target, y_variance=jnp.nanvar(target, ddof=1))
        regressors = jnp.hstack([x, data.x[:, x.shape[1] :]])
        equations.append(data._replace(x=regressors, coupling=data.coupling._replace(impact_scale=scale)))
    variables = bound.report(bound.gibbs().program(equations, observed, bound.centre, bound.scale))
    return variables | {"signal": (variables["beta"] * x.T[None]).sum(1)}


@plated(y=2, x=2)
def multivariate_structural(
    components: Sequence[Any],
    y: ArrayLike,
    *,
    x: ArrayLike | None = None,
    observed: bool = True,
    marginalize: bool = False,
    **keywords: Any,
) -> Values:
    """The NumPyro program of `MultivariateStructural`, in non-centred form.

    Given the factors f, each series i is a `programs.structural` model.

        y_it ~ N(f_t R b_i + z_t · α_it + x_t β_i, σ²_i)
        f_t = f_{t-1} + N(0, I),    f_1 = 0

    R is `loading_scale` times the inverse of a matrix of standard normals, and the b_i are further constant
    coefficients.

    Sites:
        - `factor_steps`, `inverse_root`: the steps of f, and that matrix.
        - `series_1/…`: those of `programs.structural` for the first series over its sd, and so on for each series.

    Args:
        components: one `SharedLevel`, and any other components.
        y: the series, with the shape (rows, series). They are named y1, y2 and so on.
        x: regressors for all series, named x1, x2 and so on. None means that there are none.
        observed: False draws y, under the priors that the given y sets.
        marginalize: whether to integrate out each series' states and coefficients. The factors always stay.
        **keywords: those of `MultivariateStructural`.

    Returns:
        The posterior variables by name. Unless the states are integrated out, they include the `signal`, with the shape
        (series, rows).

    Raises:
        ConfigError: if `MultivariateStructural` refuses the parts.
        DataError: if y or x does not have two axes.
    """
    series, regressors = _table(y=y), _table(x=x)
    model = MultivariateStructural(f"y ~ {' + '.join(['1', *regressors])}", components, series=list(series), **keywords)
    is_traced = checks.is_traced(y, x)
    y = jnp.asarray(y if checks.is_traced(y) else series.to_numpy(), float)
    if marginalize and observed:  # the filter scores each series over its sd, which may depend on sampled values
        numpyro.factor("y_units", -((~jnp.isnan(y)).sum(0) * jnp.log(jnp.nanstd(y, axis=0, ddof=1))).sum())
    if not is_traced:
        return model.program(series.join(regressors), marginalize)(observed)
    bound, scales = _bound(model, series.join(regressors)), jnp.nanstd(y, axis=0, ddof=1)
    arrays, rescaled = [], {}
    for (name, series_bound), values, scale in zip(bound.series.items(), y.T, scales, strict=True):
        data = _arrays(model.model_of_series(name), series_bound, values, scale, x, ~jnp.isnan(values))
        arrays.append(with_room_for_factors(data))
        rescaled[name] = replace(series_bound, scaling=Scaling.of_y(scale))
    return replace(bound, series=rescaled).report(bound.gibbs().program(arrays, marginalize, observed, list(scales)))


@plated(y=1, x=2)
def mixed_frequency(
    components: Sequence[Component],
    y: ArrayLike,
    time: pd.Index,
    period: str,
    *,
    x: ArrayLike | None = None,
    observed: bool = True,
    **keywords: Any,
) -> Values:
    """The NumPyro program of `MixedFrequency`.

    The fine series w is integrated out, unless y is drawn.

        w_t ~ N(z_t · α_t + x_t β, σ²)
        y   = the sum of w over each period, without error

    Sites:
        - `volatility.normal_score`, `level.normal_score`, and the others that `programs.structural` has with its
          states integrated out.
        - `y`: the totals, as one event.

    Args:
        components: those of the fine series, as in `Structural`.
        y: an entry for each fine row: each period's total in one of its rows, and NaN in the others.
        time: the dates of the fine rows.
        period: what each total covers: "week", "month", "quarter" or "year".
        x: the fine regressors, with the shape (rows, terms). None means that there are none.
        observed: False draws y, under the priors that the given y sets.
        **keywords: those of `MixedFrequency`.

    Returns:
        The posterior variables by name. Where y is drawn, they include w as `fine`, and its `signal`.

    Raises:
        ConfigError: if `MixedFrequency` refuses the parts or the period.
        DataError: if x does not have two axes, or the dates do not suit the period.
    """
    regressors = _table(x=x)
    model = MixedFrequency(f"y ~ {' + '.join(['1', *regressors])}", components, period, **keywords)
    if not checks.is_traced(y, x):
        return model.program(pd.DataFrame({"y": np.asarray(y)}).join(regressors).set_axis(time))(observed)
    periods = Periods.of(time, period, model.dated, Clock.of(time, model.calendar).calendar)
    totals = np.where(periods.whole, np.arange(len(time)), np.nan)
    bound = _bound(model, pd.DataFrame({"y": totals}).join(regressors).set_axis(time))
    if jnp.shape(y) != (len(bound.index),):
        raise DataError(f"y must have an entry for each of the {len(bound.index)} dates from the first to the last.")
    numbers = periods.period.factorize()[0]
    total, count = (
        jnp.zeros(numbers[-1] + 1).at[numbers].add(part)[numbers] for part in (jnp.nan_to_num(y), 1.0 - jnp.isnan(y))
    )
    y, per_row = jnp.where(periods.whole & (count > 0), total, jnp.nan), periods.closes.mean()
    scale = jnp.nanstd(y, ddof=1) * np.sqrt(per_row)
    is_covered = (count > 0) & periods.period.isin(periods.period[periods.whole])
    data = of_averages(_arrays(model.fine_model, bound, y * per_row, scale, x, is_covered), 1 / per_row)
    data = data._replace(y=y / scale, x=data.x._replace(sums=Sums.of(data.x, periods)))
    return program(bound.ssm, data, True, observed, Scaling.of_y(scale))


def _arrays(model: Structural, bound: BoundStructural, y: Array, scale: Array, x: Any, rows: Array) -> Arrays:
    """As `bound.arrays`, from other values. The regressors are centred on these `rows`."""
    design, layout = bound.design, bound.structure.layout
    given = {} if x is None else {f"x{number + 1}": column for number, column in enumerate(jnp.asarray(x, float).T)}
    given["Intercept"] = jnp.ones(len(y))
    if derived := [term for term in design.all_terms if term not in given]:
        raise ConfigError(f"Where JAX traces the data, a formula cannot compute {derived[0]}. Make it a column of x.")
    all_x = jnp.column_stack([jnp.zeros((len(y), 0)), *(given[term] for term in design.all_terms)])
    centre = model.regressor_centres(all_x, design.all_terms, rows)
    inputs = layout.with_regressors(layout.by_calendar(design.clock()), all_x - centre[None, :], bound.columns)
    parts = (jnp.split(values, [len(design.terms)], axis=-1) for values in (all_x - centre[None, :], centre))
    data = Arrays(y / scale, inputs, jnp.ones(()), 1 / scale)
    data = with_prior_scales(bound.ssm.family, data, 1.0, *parts, informative=rows)
    return with_changes(data, (all_x - centre[None, :])[:, : len(design.terms)], bound.structure.cycles(design.clock()))


def _table(**named: Any) -> pd.DataFrame:
    """The numbers, or a stand-in for traced ones."""
    ((name, values),) = named.items()
    if values is None:
        return pd.DataFrame()
    if np.ndim(values) != 2:
        raise DataError(f"{name} must be a table, with the shape (rows, columns).")
    values = np.random.default_rng(ord(name)).normal(size=values.shape) if checks.is_traced(values) else values
    return pd.DataFrame(np.asarray(values, float)).rename(columns=lambda number: f"{name}{number + 1}")


def _bound(model: Any, table: pd.DataFrame) -> Any:
    with jax.ensure_compile_time_eval(), collecting([]):  # what it has to say of a stand-in is of no concern
        return model.bind(table)
