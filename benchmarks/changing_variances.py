"""SV in mean and the priors that change in time: speed, and the recovery of a jump."""

import numpy as np
import pandas as pd
from measure import PARAMETERS, default_fits, run_parts, show, timed_fit

import tvp_models as tvp

SHRINKAGE = ("none", "hs", "shs", "dhs")


def speed() -> None:
    """The slowest of the global parameters sets the ESS."""
    data, variables, rows = tvp.datasets.us_macro(), (*PARAMETERS, "sv_delta", "rho"), {}
    for name, in_mean in ("UC-SV", False), ("UC-SVM", True):
        for shrinkage in SHRINKAGE:
            model = tvp.SVInMean("infl ~ 1", shrinkage=shrinkage, in_mean=in_mean)
            rows[f"{name} {shrinkage}"] = default_fits(model, data, 1, variables)
    show("Default fits to US inflation", rows)


def jump(data_sets: int = 8) -> None:
    """y = 1 + β_t x + N(0, 0.5²), where β jumps from 0 to 2 halfway through 150 rows."""
    slope, errors = np.repeat([0.0, 2.0], 75), {}
    for prior in tvp.Horseshoe(), tvp.StaticHorseshoe(), tvp.DynamicHorseshoe(), tvp.DynamicTripleGamma():
        own = []
        for seed in range(data_sets):
            x, noise = np.random.default_rng(seed).normal(size=(2, len(slope)))
            data = pd.DataFrame({"y": 1 + slope * x + 0.5 * noise, "x": x})
            fit = timed_fit(tvp.TVPRegression("y ~ x", prior=prior), data, chains=2, warmup=500, thin=1).result
            own.append(np.sqrt(((fit.coefficients().loc["x", "mean"] - slope) ** 2).mean()))
        errors[repr(prior)] = np.array(own)
    static = errors["Horseshoe()"]
    rows = {
        name: {"rmse": own.mean(), "ratio": own.mean() / static.mean(), "wins": int((own < static).sum())}
        for name, own in errors.items()
    }
    show(f"Error of the posterior mean path, over {data_sets} data sets", rows)


if __name__ == "__main__":
    run_parts(__doc__, speed, jump)
