"""The models as plain NumPyro functions of arrays, for `MCMC`, `SVI`, `Predictive` and larger models of your own.

The priors apply to the numbers as given: nothing is standardised. Every latent site lies on the real line, and the
variables of `fit.posterior` are deterministic sites. Call `numpyro.enable_x64()` first: the filter needs the precision.
"""

from typing import Any

from jax.typing import ArrayLike

from tvp_models.data.arrays import Arrays
from tvp_models.inference.program import program
from tvp_models.models.regression import regression_target
from tvp_models.models.sv_in_mean import SVInMean
from tvp_models.observation.variance import Volatility
from tvp_models.priors.base import DriftPrior, MeanPrior
from tvp_models.priors.shrinkage import NormalGamma
from tvp_models.signals.program import tvc

__all__ = ["sv_in_mean", "tvc", "tvp_regression"]


def tvp_regression(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    prior: DriftPrior = NormalGamma(),
    mean_prior: MeanPrior | None = None,
    volatility: Volatility | None = None,
    marginalize: bool = False,
) -> None:
    """`TVPRegression` in non-centred form: β_t = β + √θ · b_t, where b is a standard random walk.

    Args:
        x: the regressors, with the shape (rows, terms). An intercept is a column of ones.
        y: NaN where missing. Without it, y is drawn. To draw from the prior, fix `global_shrinkage` or tighten
            `global_prior`: half of the draws of the default hyperprior underflow.
        marginalize: integrate β and the paths out by the Kalman filter, which suits NUTS far better.
    """
    program(regression_target(prior, mean_prior, volatility), Arrays.of(y, x), marginalize, observed=y is not None)


def sv_in_mean(x: ArrayLike, y: ArrayLike | None = None, *, marginalize: bool = False, **keywords: Any) -> None:
    """`SVInMean` in non-centred form. With `in_mean`, γ is the last entry of `beta`.

    Args:
        x, y, marginalize: as in `tvp_regression`. A column of ones alone gives UC-SVM.
        keywords: those of `SVInMean`, such as `shrinkage`, `in_mean` and `volatility`.
    """
    model = SVInMean("y ~ 1", standardize=False, **keywords)
    program(model._target(), Arrays.of(y, x), marginalize, observed=y is not None)
