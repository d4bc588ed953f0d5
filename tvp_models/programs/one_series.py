"""The programs of the models of one series."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from tvp_models.components.base import Component
from tvp_models.components.changes import with_changes
from tvp_models.components.prior_scales import with_prior_scales
from tvp_models.data.arrays import Arrays
from tvp_models.data.clock import Clock
from tvp_models.description import check_keys
from tvp_models.errors import ConfigError, DataError, warn
from tvp_models.inference.plates import plated
from tvp_models.inference.program import has_posterior_draw, program
from tvp_models.inference.state_space_model import StateSpaceModel
from tvp_models.models.regression.model import regression_ssm
from tvp_models.models.regression.sv_in_mean import SVInMean
from tvp_models.models.structural.model import Structural
from tvp_models.observation.families import Family, Gaussian
from tvp_models.observation.variance import ConstantVariance, Volatility
from tvp_models.priors.base import DriftPrior, MeanPrior
from tvp_models.priors.shrinkage import NormalGamma
from tvp_models.priors.sites import Values


@plated(x=2, y=1, size=1)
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
) -> Values:
    """The NumPyro program of `TVPRegression`, in non-centred form.

    For each term j, and under the default priors:

        y_t  ~ N(x_t β_t, σ²)
        β_tj = β_j + √θ_j (√2 u_1j + u_2j + … + u_tj)
        β_j  = τ_j v_j,    θ_j = ξ²_j χ²_j
        ξ²_j ~ Gamma(a, rate a K/2),    a ~ Gamma(5, 50),    K ~ Gamma(0.001, 0.001)
        σ²   ~ InverseGamma(2.5, C0),   C0 ~ Gamma(5, 10/3)

    u and v are standard normal, and χ² has one degree of freedom. τ²_j has the prior of ξ²_j, with its own a and K. The
    √2 is there because the first row lies two steps from β. Other priors have their own sites, whose names start with
    `drift.`, `mean.`, `volatility.` or `family.`.

    Sites:
        - `drift.log_pole`, `drift.log_global`, `drift.log_chi2`, `drift.log_theta`: the logs of a, K, χ² and θ.
        - `mean.log_pole`, `mean.log_global`, `mean.log_tau2`: the logs of the means' a and K, and of τ².
        - `volatility.log_scale`, `volatility.log_sigma2`: the logs of C0 and σ².
        - `initial_shock`, `shocks`: v and u, unless they are integrated out.
        - `y`: all rows as one event.

    Args:
        x: the regressors, with the shape (rows, terms). An intercept is a column of ones.
        y: the series, with NaN where it is missing. None draws it. To draw from the prior, fix `global_shrinkage` or
            tighten `global_prior`, as `NormalGamma` explains.
        prior: the prior on θ, the variances of the coefficients' steps.
        mean_prior: the prior on β. None means what it does in `TVPRegression`.
        volatility: the model of the errors' variance. None means `ConstantVariance()`.
        family: the distribution of y.
        size: for counts, each row's trials or exposure. None takes the number that the family has.
        observed: False draws y although it is given.
        marginalize: whether to integrate β and the paths out by the Kalman filter, which suits NUTS far better. For the
            posterior predictive of such a run, pass y and `marginalize` again, with `observed=False`. The paths are
            then drawn given y.

    Returns:
        The posterior variables by name, and the `signal` x_t β_t. Where they are integrated out, `beta_mean`, `beta`
        and `signal` are absent.

    Raises:
        ConfigError: if a part is of the wrong kind, or the family names a column and `size` is not given.
        DataError: if the shapes do not fit.
    """
    ssm = regression_ssm(prior, mean_prior, volatility, family, ConstantVariance())
    return _run(ssm, family.prepare(Arrays.of(y, x), _size(family, size)), y, marginalize, observed)


@plated(x=2, y=1)
def sv_in_mean(
    x: ArrayLike, y: ArrayLike | None = None, *, observed: bool = True, marginalize: bool = False, **keywords: Any
) -> Values:
    """The NumPyro program of `SVInMean`, in non-centred form.

    Under the default horseshoe:

        y_t  ~ N(x_t β_t + γ_t exp(h_t), exp(h_t))
        h_t  = μ + φ (h_{t-1} − μ) + δ y_{t-1} + σ e_t
        β_tj = τ_j v_j + √θ_j (u_1j + … + u_tj),    θ_j = ξ²_j χ²_j,    and γ likewise
        μ, δ ~ N(0, 10),    (φ + 1)/2 ~ Beta(5, 1.5),    σ ~ HalfNormal(1)

    e, u and v are standard normal. ξ_j and τ_j are √(2/K) times a half-Cauchy, and √(2/K) is half-Cauchy too. h_1 has
    its stationary distribution, without δ.

    Sites:
        - `volatility.mu`, `volatility.logit_phi`, `volatility.log_sigma2`: μ, the logit of (φ + 1)/2, and log σ².
        - `volatility.delta`, `volatility.shocks`: δ times ten sds of y, and e.
        - `drift.log_global`, `drift.log_chi2`, `drift.log_theta`, `mean.log_tau2`: the logs of K, χ², θ and τ².
        - `initial_shock`, `shocks`: v and u, unless they are integrated out.
        - `y`: all rows as one event. Where it is drawn row by row, the site is `errors`, and y follows from it.

    Args:
        x: the regressors, with the shape (rows, terms). A column of ones alone gives UC-SVM.
        y: the series, with NaN where it is missing. None draws it.
        observed: False draws y although it is given.
        marginalize: whether to integrate the coefficients out, as in `programs.tvp_regression`.
        **keywords: those of `SVInMean`, such as `shrinkage`, `in_mean` and `volatility`.

    Returns:
        The variables that `programs.tvp_regression` returns. γ is the last term of `beta`, and h is `log_variance`.

    Raises:
        ConfigError: if `SVInMean` refuses a keyword's value.
        DataError: if the shapes do not fit.
    """
    model = SVInMean("y ~ 1", standardize=False, **keywords)
    return _run(model.state_space_model(), Arrays.of(y, x), y, marginalize, observed)


@plated(y=1, x=2, dynamic_x=2, size=1)
def structural(
    components: Sequence[Component],
    y: ArrayLike | None = None,
    *,
    time: int | pd.Index | None = None,
    x: ArrayLike | None = None,
    dynamic_x: ArrayLike | Mapping[str, ArrayLike] | None = None,
    size: ArrayLike | None = None,
    observed: bool = True,
    marginalize: bool = False,
    **keywords: Any,
) -> Values:
    """The NumPyro program of `Structural`, in non-centred form.

        y_t ~ N(z_t · α_t + x_t β, σ²)
        α_t = T α_{t-1} + R diag(s) u_t
        α_1 = a + P v,    β = b + B w

    u, v and w are standard normal. Each component gives its states α their z, T and R, and the sds s of their steps. a
    and P come from the prior of the first states, and b and B from that of the included coefficients. The priors on σ
    and on each s are those of `Structural`. A `SpikeSlab` or a `SparseAutoregressive` has discrete sites, so wrap
    NUTS in `DiscreteHMCGibbs` for those.

    Sites:
        - `volatility.normal_score`, `level.normal_score`: the standard normal scores of σ and of the level's s in
          their priors. Every other sd has such a site under its name, and so have a component's further unknowns.
          Under `prior_scale="level"` it is `logit_theta`, the logit of the variance as a share of its limit.
        - `regression.included`, `regression.log_slab_variance`: the indicators of the spike and slab, and the log of a
          factor in the slab's variance, which `prior_scale="level"` lacks.
        - `initial_shock`, `shocks`, `coefficient_shocks`: v, u and w, unless they are integrated out.
        - `y`: all rows as one event.

    Args:
        components: a list, as in `Structural`.
        y: the series, with NaN where it is missing. The default priors follow its scale. None draws it, and the priors
            then take its sd to be 1.
        time: the number of rows; or their dates, in order and without gaps, which holidays need. None means the length
            of y.
        x: the regressors with constant coefficients, with the shape (rows, terms). They are named x1, x2 and so on.
            None means that there are none.
        dynamic_x: those of a `DynamicRegression`, named z1, z2 and so on. If there are several such components, it maps
            each one's name to its regressors. None means that there are none.
        size: for counts, each row's trials or exposure. None takes the number that the family has.
        observed: False draws y, under the priors that the given y sets.
        marginalize: whether to integrate the states and the coefficients out, as in `programs.tvp_regression`.
        **keywords: those of `Structural`, such as `family`, `regression_prior` and `prior_scale`.

    Returns:
        The posterior variables by name. Unless the states are integrated out, they include each component's
        `contribution` and their sum, the `signal`.

    Raises:
        ConfigError: if there is neither `y` nor `time`, or `Structural` refuses the parts.
        DataError: if the shapes do not fit.
    """
    model = Structural("y ~ 1", components, **keywords)
    if time is None and y is None:
        raise ConfigError("Without y, give the number of rows or their dates as `time`.")
    clock = Clock.of(time if isinstance(time, pd.Index) else pd.RangeIndex(time or np.shape(y)[0]), model.calendar)  # type: ignore[arg-type]
    rows = len(clock.index)
    dynamic_x, widths = _joined(model, dynamic_x)
    static, dynamic = (Arrays.of(y, jnp.zeros((rows, 0)) if part is None else part) for part in (x, dynamic_x))
    if len(static.x) != rows or len(dynamic.x) != rows:
        raise DataError(f"x and dynamic_x must have a row for each of the {rows} times.")
    first, end = static.x.shape[1], static.x.shape[1] + dynamic.x.shape[1]
    names = [f"x{number + 1}" for number in range(first)], [f"z{number + 1}" for number in range(end - first)]
    sides = np.split(np.arange(first, end), np.cumsum(widths[:-1], dtype=int))
    dynamic_terms = ([names[1][column - first] for column in side] for side in sides)
    ssm, structure, regression, drifting = model.assemble(clock, names[0], *dynamic_terms)
    columns: dict[Any, Any] = {regression: range(first), **dict(zip(drifting, sides, strict=False))}
    layout = structure.layout
    regressors = jnp.hstack([static.x, dynamic.x])
    seen = ~jnp.isnan(static.y) | (y is None)
    centre = model.regressor_centres(regressors, [*names[0], *names[1]], seen)
    inputs = layout.with_regressors(layout.by_calendar(clock), regressors - centre[None, :], columns)
    parts = (jnp.split(values, [first], axis=-1) for values in (regressors - centre[None, :], centre))
    data = with_prior_scales(
        model.family, static._replace(x=inputs), _size(model.family, size), *parts, informative=seen
    )
    data = with_changes(data, (regressors - centre[None, :])[:, :first], structure.cycles(clock))
    return _run(ssm, data, y, marginalize, observed)


def _run(ssm: StateSpaceModel, data: Arrays, y: ArrayLike | None, marginalize: bool, observed: bool) -> Values:
    if y is None and marginalize and has_posterior_draw(ssm, data):
        warn("Without y, the paths come from their prior. For the posterior predictive, pass y with observed=False.")
    return program(ssm, data, marginalize and y is not None, observed and y is not None)


def _joined(model: Structural, dynamic_x: Any) -> tuple[Any, list[int]]:
    """The regressors of all dynamic regressions side by side, and if they come by name, how many each has."""
    names = [part.label for part in model.named_components if part.right_side]
    if len(names) < 2 and not isinstance(dynamic_x, Mapping):
        return dynamic_x, []
    check_keys(dynamic_x, "dynamic_x", names, names)
    parts = [Arrays.of(None, dynamic_x[name]).x for name in names]
    return jnp.hstack(parts), [part.shape[1] for part in parts]


def _size(family: Family, size: ArrayLike | None) -> Any:
    if size is None and isinstance(family.size, str):
        raise ConfigError(f"Arrays have no column {family.size!r}. Pass its values as `size`.")
    return jnp.asarray(family.size if size is None else size, float)
