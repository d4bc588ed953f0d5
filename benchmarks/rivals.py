"""What a Python user would run instead, in effective draws per CPU second: one chain, without its compilation."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from measure import smallest_ess, timed
from numpyro.infer import MCMC, NUTS

_NUTS_DRAWS, _PYBUC_DRAWS = 500, 12_000


def plain_nuts(model: Any, data: pd.DataFrame) -> float:
    """NumPyro's defaults on the non-centred program, with as many warm-up steps as draws."""

    def run(draws: int) -> Any:
        kernel = NUTS(model.program(data, marginalize=False))
        mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
        mcmc.run(jax.random.key(1))
        return jax.block_until_ready(mcmc.get_samples(group_by_chain=True))

    with jax.enable_x64(True):
        run(2)  # what is compiled once in a process
        compiling, whole = timed(run, 2), timed(run, _NUTS_DRAWS)
    return smallest_ess(whole.result) / (whole.cpu_seconds - compiling.cpu_seconds)


def pybuc_airline(data: pd.DataFrame) -> float:
    """The same components under pybuc's own default priors, with a sixth of the draws as warm-up."""
    from pybuc.buc import BayesianUnobservedComponents

    y = np.log(data["passengers"]).to_timestamp()
    model = BayesianUnobservedComponents(y, level=True, trend=True, dummy_seasonal=(12,), seed=1)
    model.sample(10)
    draws, _, cpu_seconds = timed(model.sample, _PYBUC_DRAWS)
    variances = {
        "sigma_obs": draws.response_error_variance,
        "sigma_state": np.diagonal(draws.state_error_covariance, 0, 1, 2),
    }
    return smallest_ess({name: values[None, _PYBUC_DRAWS // 6 :] for name, values in variances.items()}) / cpu_seconds
