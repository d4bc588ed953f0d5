"""AR(p) coefficients, their partial autocorrelations and their stationary law, by the Durbin-Levinson recursion."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


class StationaryLaw(NamedTuple):
    """With standard innovations, p neighbouring values have the covariance mixing @ diag(variance) @ mixing'."""

    mixing: Float[Array, "lags lags"]  # lower triangular, with ones on the diagonal
    variance: Float[Array, "lags"]
    exists: Array  # if not, the others are finite and mean nothing


def from_partial(partial: Float[Array, "lags"]) -> Float[Array, "lags"]:
    phi = partial[:1]
    for last in partial[1:]:
        phi = jnp.append(phi - last * phi[::-1], last)
    return phi


def stationary_law(phi: Float[Array, "lags"]) -> StationaryLaw:
    lags, exists = len(phi), jnp.array(True)
    predictors: list[Array] = []
    variances = [jnp.ones(())]
    for _ in range(lags):
        exists &= abs(phi[-1]) < 1
        last = jnp.where(exists, phi[-1], 0)
        phi = (phi[:-1] + last * phi[:-1][::-1]) / (1 - last**2)
        predictors.insert(0, phi)
        variances.insert(0, variances[0] / (1 - last**2))
    mixing = jnp.eye(lags)[:1]
    for number, predictor in enumerate(predictors[1:], 1):
        row = jnp.eye(lags)[number] + (predictor[::-1, None] * mixing).sum(0)
        mixing = jnp.vstack([mixing, row])
    return StationaryLaw(mixing, jnp.stack(variances[:-1]), exists)


def companion(phi: Float[Array, "lags"]) -> Float[Array, "lags lags"]:
    return jnp.vstack([phi, jnp.eye(len(phi))[:-1]])
