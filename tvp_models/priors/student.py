"""Student's t as a normal whose variance is divided by a weight w ~ Gamma(ν/2, rate ν/2), with a uniform prior on ν."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, nn
from jax.scipy.special import gammaln

from tvp_models.numerics.distributions import LogGamma, LogitBeta, ScaledLogGamma
from tvp_models.numerics.metropolis import random_walk
from tvp_models.numerics.random_numbers import RandomNumbers
from tvp_models.numerics.variates import log_gamma
from tvp_models.priors.base import ChangingPrior, DriftPrior, Slots
from tvp_models.priors.sites import Move, Sites, Values, among

_NODES = 64


@dataclass(frozen=True)
class StudentWeights:
    """`df` fixes ν. The weights' site is scaled to a spread that hardly depends on ν, which spares NUTS a funnel."""

    df: float | None
    df_range: tuple[float, float]

    def define(self, sites: Sites, shape: tuple[int, ...]) -> Array:
        """Returns log w."""
        learned = {}
        if self.df is None:
            learned["logit_df"] = sites.sample("logit_df", LogitBeta(1.0, 1.0), -2.0, Move.BY_PART)
        half = sites.report("df", self._df(learned)) / 2
        law = ScaledLogGamma(half, jnp.full(shape, -jnp.log(half)), _stretch(half))
        return sites.sample("weights", law, 0.0, Move.BY_PART) / _stretch(half)

    def update(self, rng: RandomNumbers, values: Values, shocks: Array) -> Values:
        """Move ν with the weights integrated out, then draw them. `shocks` are the errors over their present sd."""
        learned, seen = among(values, "logit_df"), ~jnp.isnan(shocks)
        squares = shocks**2 * jnp.exp(-values["weights"] / _stretch(self._df(learned) / 2))

        def log_density(learned: Values) -> Array:
            df = self._df(learned)
            constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df) / 2
            fit = seen.sum() * constant - (df + 1) / 2 * jnp.nansum(jnp.log1p(squares / df))
            return LogitBeta(1.0, 1.0).log_prob(learned["logit_df"]) + fit

        if learned:
            learned = random_walk(rng, learned, log_density, 0.3, rounds=6)
        df = self._df(learned)
        return learned | {"weights": log_weights_given(rng, df, squares) * _stretch(df / 2)}

    def _df(self, learned: Values) -> Array:
        if self.df is not None:
            return jnp.asarray(self.df)
        lowest, highest = self.df_range
        return lowest + (highest - lowest) * nn.sigmoid(learned["logit_df"])


def log_weights_given(rng: RandomNumbers, df: Array, squares: Array) -> Array:
    """`squares` are those of the errors over their scale, and NaN where there is no error."""
    seen = ~jnp.isnan(squares)
    return log_gamma(rng, (df + seen) / 2) - jnp.log((df + jnp.where(seen, squares, 0)) / 2)


def log_density_with_normal(df: Array, errors: Array, squared_scale: Array, normal_variance: Array) -> Array:
    """Of a scaled Student's t plus an independent normal, by the trapezoid rule over the log weight."""
    half = df / 2
    lowest = -jnp.log1p(errors**2 / squared_scale / df) - 20 / (half + 0.5) - 6 / jnp.sqrt(half + 0.5)
    spacing = (jnp.log1p(25 / half + 7 / jnp.sqrt(half)) - lowest) / _NODES
    log_weights = lowest[None, :] + jnp.arange(_NODES)[:, None] * spacing[None, :]
    variances = normal_variance[None, :] + squared_scale[None, :] * jnp.exp(-log_weights)
    given = -(jnp.log(2 * jnp.pi * variances) + errors[None, :] ** 2 / variances) / 2
    return nn.logsumexp(given + LogGamma(half, -jnp.log(half)).log_prob(log_weights), axis=0) + jnp.log(spacing)


def fresh_weight(rng: RandomNumbers, df: Array) -> Array:
    return jnp.exp(log_gamma(rng, df / 2)) * 2 / df


@dataclass(frozen=True)
class StudentSteps(ChangingPrior):
    """Innovations that are √θ times Student's t, under the static prior `scale` on θ."""

    scale: DriftPrior
    weights: StudentWeights

    has_memory, has_predictive_mean = False, True

    def define(self, sites: Sites, slots: Slots) -> Array:
        return self.scale.define(sites, slots) - self.weights.define(sites, (slots.steps, len(slots.unit)))

    def update(self, rng: RandomNumbers, values: Values, slots: Slots, shocks: Array) -> Values:
        return self.weights.update(rng, values, shocks)

    def advance(self, rng: RandomNumbers, latest: Values, slots: Slots) -> Values:
        weight = fresh_weight(rng, latest["df"] + jnp.zeros_like(latest["theta_sr"]))
        return latest | {"drift_sd": latest["theta_sr"] / jnp.sqrt(weight)}


def _stretch(half_df: Array) -> Array:
    """Close to one over the sd of log w."""
    return half_df / jnp.sqrt(1 + half_df)
