"""TV-C as a NumPyro program."""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Normal
from numpyro.infer import MCMC, NUTS

from tvp_models.discounting import filters, start_up
from tvp_models.discounting.filters import Filter, Window
from tvp_models.discounting.start_up import Moments
from tvp_models.errors import DataError
from tvp_models.inference.plates import plated
from tvp_models.runtime.devices import expect_double_precision

_WARMUP = 500
LOGIT_PRIOR = (3.5, 1.5)
"""A discount factor with median 0.97, between 0.74 and 0.997 nine times in ten."""


@plated(signal=1, y=1)
def tvc(
    signal: ArrayLike,
    y: ArrayLike | None = None,
    *,
    lambda_: ArrayLike | None = None,
    kappa: ArrayLike | None = None,
    lambda_prior: tuple[float, float] = LOGIT_PRIOR,
    kappa_prior: tuple[float, float] = LOGIT_PRIOR,
    is_forecast: bool = False,
    bias: bool = True,
    init: int = 20,
    standardize: bool = True,
    initial_variance: ArrayLike | None = None,
) -> dict[str, Array]:
    """The NumPyro program of `TVC` on one signal, whose discount factors can be learned.

        y_t = mean_t + √variance_t · ε_t,    ε_t ~ N(0, 1)

    The filter computes `mean` and `variance` from the earlier rows, so the density of y is the product of its one-step
    predictive densities.

    Sites:
        - `lambda_raw`, `kappa_raw`: the standardised logits of the discount factors that are learned.
        - `innovation`: ε, where y is drawn.
        - `y`: the series.

    Args:
        signal: the predictor, already lagged, with NaN where it is missing.
        y: the series, with NaN where it is missing. None draws it.
        lambda_: the discount factor of the coefficients. None learns it.
        kappa: the discount factor of the error variance. None learns it.
        lambda_prior: the mean and the sd of the normal prior on the logit of λ. The default gives λ the median 0.97.
        kappa_prior: the same for κ.
        is_forecast: whether the signal is itself a point forecast of y, whose slope then stays at 1.
        bias: whether such a forecast gets a time-varying intercept.
        init: how many first rows set the start of the filter.
        standardize: whether the filter starts from the regression on the rows so far, as in `TVC`. The density then
            leaves out the first half of those rows. False starts it as hdflex does, and leaves out all of them.
        initial_variance: an error variance to start from, with an intercept of zero, so that every row counts. None
            takes the start from the first rows of y, or is 1 without y.

    Returns:
        The deterministic sites `mean`, `variance`, `lambda` and `kappa` by name, and `y` if it is drawn.

    Raises:
        DataError: if the signal and y are not vectors of one length, or `init` is not from 2 to that length.
    """
    signal = jnp.asarray(signal, float)
    if signal.ndim != 1 or (y is not None and jnp.shape(y) != signal.shape) or not 2 <= init <= len(signal):
        given = f"{signal.shape}" if y is None else f"{signal.shape} and {jnp.shape(y)}"
        raise DataError(f"signal and y must have the shape (rows,), with 2 <= init <= rows, not {given}, init={init}.")
    expect_double_precision()
    lambda_, kappa = _discount("lambda", lambda_, lambda_prior), _discount("kappa", kappa, kappa_prior)
    simulates = y is None
    values = numpyro.sample("innovation", Normal().expand(signal.shape)) if simulates else jnp.asarray(y, float)
    usable = ~jnp.isnan(signal + values)
    first_rows = jnp.argsort(~usable, stable=True)[:init]
    window, unscored = filters.window_of(values[first_rows], signal[first_rows]), init
    if simulates or initial_variance is not None:
        window = Window(0.0, 1.0 if initial_variance is None else initial_variance, window.signal_variance)
        unscored, standardize = 0, False

    def row(carry: tuple[Filter, Moments], inputs: Array) -> tuple[tuple[Filter, Moments], tuple[Array, ...]]:
        (state, moments), (s, value) = carry, inputs
        mean, variance = filters.predict(state, jnp.where(jnp.isnan(s), state.anchor, s), lambda_)
        outcome = mean + jnp.sqrt(variance) * value if simulates else value
        updated = filters.update(state, s, outcome, lambda_, kappa)
        if not standardize:
            return (updated, moments), (mean, variance, outcome, state.seen >= unscored)
        is_ready = start_up.is_ready(state.seen, moments.y_variance, init)
        carry = start_up.step(updated, moments, s, outcome, init, is_forecast, bias)
        return carry, (jnp.where(is_ready, mean, 0), jnp.where(is_ready, variance, 1), outcome, is_ready)

    start, moments = start_up.start(())
    if not standardize:
        start = filters.start(window, is_forecast, bias)
    mean, variance, outcome, is_scored = lax.scan(row, (start, moments), jnp.c_[signal, values])[1]
    is_absent = jnp.isnan(signal) | (standardize & ~is_scored)
    variables = {"lambda": lambda_, "kappa": kappa}
    for name, path in {"mean": mean, "variance": variance, **({"y": outcome} if simulates else {})}.items():
        variables[name] = jnp.asarray(numpyro.deterministic(name, jnp.where(is_absent, jnp.nan, path)))
    if not simulates:
        numpyro.sample("y", Normal(mean, jnp.sqrt(variance)).mask(usable & is_scored), obs=jnp.where(usable, values, 0))
    return variables


@jax.jit(static_argnames=("chains", "draws", "init", "standardize"))
def sample_discounts(
    key: Array, signal: Array, y: Array, chains: int, draws: int, **settings: int
) -> tuple[dict[str, Array], Array]:
    """NUTS draws of λ and κ by chain, and how many diverged. One compilation, where a bare `MCMC.run` has dozens."""

    def chain(key: Array) -> tuple[dict[str, Array], Array]:
        mcmc = MCMC(NUTS(tvc, target_accept_prob=0.9), num_warmup=_WARMUP, num_samples=draws, progress_bar=False)
        mcmc.run(key, signal, y, **settings)
        return {name: mcmc.get_samples()[name] for name in ("lambda", "kappa")}, mcmc.get_extra_fields()["diverging"]

    samples, diverging = lax.map(chain, jax.random.split(key, chains))
    return samples, diverging.sum()


def _discount(name: str, value: ArrayLike | None, prior: tuple[float, float]) -> Array:
    if value is None:
        value = jax.nn.sigmoid(prior[0] + prior[1] * numpyro.sample(f"{name}_raw", Normal()))
    return numpyro.deterministic(name, jnp.asarray(value, float))
