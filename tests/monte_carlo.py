"""Comparing posteriors within their Monte Carlo errors."""

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

from tvp_models.inference.diagnostics import checkpoints, ess_and_r_hat


def nuts_samples(program, *arguments, draws=2000, target=0.95):
    """With the axes (chain, draw). One compilation, where a bare `MCMC.run` has hundreds."""

    def run(key):
        mcmc = MCMC(NUTS(program, target_accept_prob=target), num_warmup=500, num_samples=draws, progress_bar=False)
        mcmc.run(key, *arguments)
        return mcmc.get_samples(group_by_chain=True)

    return jax.jit(run)(jax.random.key(0))


def standard_error(draws):
    return draws.std((0, 1)) / np.sqrt(ess_and_r_hat(np.asarray(draws))[0])


def assert_same_posterior(first, second, names):
    """Each quantity's pooled quartiles must cut both sets of draws alike, to 4.5 standard errors."""
    for name in names:
        pair = [np.asarray(draws[name]) for draws in (first, second)]
        if name in ("beta", "log_variance", "drift_sd", "contribution", "fitted", "slope"):
            pair = [draws[..., checkpoints(draws.shape[-1])] for draws in pair]
        pooled = np.concatenate([draws.reshape(-1, *draws.shape[2:]) for draws in pair])
        for quartile in np.quantile(pooled, [0.25, 0.5, 0.75], axis=0):
            below = [(draws < quartile).astype(float) for draws in pair]
            # At a spike no draw may lie below the quartile, and then there is no error either.
            error = np.hypot(*(np.nan_to_num(standard_error(draws)) for draws in below))
            assert (abs(below[0].mean((0, 1)) - below[1].mean((0, 1))) <= 4.5 * error).all(), name
