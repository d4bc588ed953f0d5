"""The models as plain NumPyro functions of arrays, for `MCMC`, `SVI`, `Predictive` and larger models of your own.

The priors apply to the numbers as given: nothing is standardised. Every latent site but an indicator lies on
the real line, and the variables of `fit.posterior` are deterministic sites. Call `numpyro.enable_x64()` first:
the filter needs the precision.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from tvp_models.components.base import Component
from tvp_models.components.prior_scales import with_prior_scales
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.errors import ConfigError, DataError, warn
from tvp_models.inference.posterior import Posterior
from tvp_models.inference.program import has_posterior_draw, program
from tvp_models.models.mixed.model import MixedFrequency
from tvp_models.models.multivariate.model import MultivariateStructural
from tvp_models.models.regression.model import regression_posterior
from tvp_models.models.regression.sv_in_mean import SVInMean
from tvp_models.models.structural.model import Structural
from tvp_models.models.var.model import TVPVAR
from tvp_models.observation.families import Family, Gaussian
from tvp_models.observation.variance import Volatility
from tvp_models.priors.base import DriftPrior, MeanPrior
from tvp_models.priors.shrinkage import NormalGamma
from tvp_models.signals.program import tvc

__all__ = ["mixed_frequency", "multivariate_structural", "structural", "sv_in_mean", "tvc", "tvp_regression", "tvp_var"]


def tvp_regression(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    prior: DriftPrior = NormalGamma(),
    mean_prior: MeanPrior | None = None,
    volatility: Volatility | None = None,
    family: Family = Gaussian(),
    size: ArrayLike | None = None,
    observed: bool = True,
    marginalize: bool = False,
) -> None:
    """`TVPRegression` in non-centred form: β_t = β + √θ · b_t, where b is a standard random walk.

    Args:
        x: the regressors, with the shape (rows, terms). An intercept is a column of ones.
        y: NaN where missing. Without it, y is drawn. To draw from the prior, fix `global_shrinkage` or tighten
            `global_prior`: half of the draws of the default hyperprior underflow.
        size: for counts, each row's trials or exposure, in place of the family's own.
        observed: False draws y although it is given.
        marginalize: integrate β and the paths out by the Kalman filter, which suits NUTS far better. For the posterior
            predictive of such a run, pass y and `marginalize` again with `observed=False`: the paths are drawn given y.
    """
    posterior = regression_posterior(prior, mean_prior, volatility, family)
    _run(posterior, family.prepare(Arrays.of(y, x), _size(family, size)), y, marginalize, observed)


def sv_in_mean(
    x: ArrayLike, y: ArrayLike | None = None, *, observed: bool = True, marginalize: bool = False, **keywords: Any
) -> None:
    """`SVInMean` in non-centred form. With `in_mean`, γ is the last entry of `beta`.

    Args:
        x, y, observed, marginalize: as in `tvp_regression`. A column of ones alone gives UC-SVM.
        keywords: those of `SVInMean`, such as `shrinkage`, `in_mean` and `volatility`.
    """
    model = SVInMean("y ~ 1", standardize=False, **keywords)
    _run(model._posterior(), Arrays.of(y, x), y, marginalize, observed)


def structural(
    components: Sequence[Component],
    y: ArrayLike | None = None,
    *,
    time: int | pd.Index | None = None,
    x: ArrayLike | None = None,
    dynamic_x: ArrayLike | None = None,
    size: ArrayLike | None = None,
    observed: bool = True,
    marginalize: bool = False,
    **keywords: Any,
) -> None:
    """`Structural` in non-centred form. With a spike and slab or a sparse AR, wrap NUTS in `DiscreteHMCGibbs`.

    Args:
        y: NaN where missing. The default priors follow its scale. Without it, y is drawn, and they take s = 1.
        time: the number of rows; or their dates, in order and without gaps, which holidays need.
        x, dynamic_x: the static regressors, named x1, x2, ..., and those of a `DynamicRegression`, named z1, z2, ...
        size, marginalize: as in `tvp_regression`.
        observed: False draws y, under the priors that the given y sets.
        keywords: those of `Structural`, such as `family`, `regression_prior` and `center`.
    """
    model = Structural("y ~ 1", components, **keywords)
    if time is None and y is None:
        raise ConfigError("Without y, give the number of rows or their dates as `time`.")
    clock = Clock(time if isinstance(time, pd.Index) else pd.RangeIndex(time or np.shape(y)[0]))  # type: ignore[arg-type]
    rows = len(clock.index)
    static, dynamic = (Arrays.of(y, jnp.zeros((rows, 0)) if part is None else part) for part in (x, dynamic_x))
    if len(static.x) != rows or len(dynamic.x) != rows:
        raise DataError(f"x and dynamic_x must have a row for each of the {rows} times.")
    first, end = static.x.shape[1], static.x.shape[1] + dynamic.x.shape[1]
    names = [f"x{number + 1}" for number in range(first)], [f"z{number + 1}" for number in range(end - first)]
    posterior, structure, *regressions = model._assemble(clock, *names)
    columns: dict[Any, range] = dict(zip(regressions, (range(first), range(first, end)), strict=True))
    layout = structure.layout
    regressors = jnp.hstack([static.x, dynamic.x])
    centre = model._centre(regressors, [*names[0], *names[1]], ~jnp.isnan(static.y) | (y is None))
    inputs = layout.with_regressors(layout.by_calendar(clock), regressors - centre[None, :], columns)
    parts = (jnp.split(values, [first], axis=-1) for values in (regressors - centre[None, :], centre))
    data = with_prior_scales(model.family, static._replace(x=inputs), _size(model.family, size), *parts)
    _run(posterior, data, y, marginalize, observed)


def tvp_var(y: ArrayLike, lags: int = 1, *, observed: bool = True, **keywords: Any) -> None:
    """`TVPVAR` in non-centred form, given the lags in y.

    Args:
        y: with the shape (rows, series), named y1, y2, ... It must hold numbers, not values that JAX traces.
        observed: False draws each row, given the lags as they are in y.
        keywords: those of `TVPVAR`.
    """
    table = _table(y=y)
    _on_table(TVPVAR(list(table), lags, standardize=False, **keywords), table, False, observed)


def multivariate_structural(
    components: Sequence[Any],
    y: ArrayLike,
    *,
    x: ArrayLike | None = None,
    observed: bool = True,
    marginalize: bool = False,
    **keywords: Any,
) -> None:
    """`MultivariateStructural` in non-centred form. The arguments are as in `structural` and `tvp_var`."""
    series, regressors = _table(y=y), _table(x=x)
    model = MultivariateStructural(f"y ~ {' + '.join(['1', *regressors])}", components, series=list(series), **keywords)
    _on_table(model, series.join(regressors), marginalize, observed)


def mixed_frequency(
    components: Sequence[Component],
    y: ArrayLike,
    time: pd.Index,
    period: str,
    *,
    x: ArrayLike | None = None,
    observed: bool = True,
    **keywords: Any,
) -> None:
    """`MixedFrequency`, with the fine series integrated out unless y is drawn.

    Args:
        y: for each fine row: a period's total in one of its rows, and NaN in the others.
        time: the rows' dates.
        x, observed, keywords: as in `structural` and `tvp_var`.
    """
    regressors = _table(x=x)
    model = MixedFrequency(f"y ~ {' + '.join(['1', *regressors])}", components, period, **keywords)
    _on_table(model, pd.DataFrame({"y": np.asarray(y)}).join(regressors).set_axis(time), True, observed)


def _run(posterior: Posterior, data: Arrays, y: ArrayLike | None, marginalize: bool, observed: bool) -> None:
    if y is None and marginalize and has_posterior_draw(posterior, data):
        warn("Without y, the paths come from their prior. For the posterior predictive, pass y with observed=False.")
    program(posterior, data, marginalize and y is not None, observed and y is not None)


def _table(**named: Any) -> pd.DataFrame:
    ((name, values),) = named.items()
    if values is None:
        return pd.DataFrame()
    if isinstance(values, jax.core.Tracer) or np.ndim(values) != 2:
        raise DataError(f"{name} must be a table of known numbers, with the shape (rows, columns).")
    return pd.DataFrame(np.asarray(values, float)).rename(columns=lambda number: f"{name}{number + 1}")


def _on_table(model: Any, table: pd.DataFrame, marginalize: bool, observed: bool) -> None:
    with jax.ensure_compile_time_eval():
        bound = model.program(table, marginalize)
    bound(observed)


def _size(family: Family, size: ArrayLike | None) -> Any:
    if size is None and isinstance(family.size, str):
        raise ConfigError(f"Arrays have no column {family.size!r}. Pass its values as `size`.")
    return jnp.asarray(family.size if size is None else size, float)
