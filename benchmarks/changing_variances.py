"""SV in mean and the priors that change in time: speed, growth with the rows, and the recovery of a jump.

python benchmarks/changing_variances.py [speed] [growth] [jump]
"""

import argparse
import time

import numpy as np
import pandas as pd
from measure import PARAMETERS, machine, measure, quiet_fit, show, warm

import tvp_models as tvp

SHRINKAGE = ("none", "hs", "shs", "dhs")


def speed() -> None:
    """The slowest of the global parameters sets the ESS."""
    data, variables, rows = tvp.datasets.us_macro(), (*PARAMETERS, "sv_delta", "rho"), {}
    for name, in_mean in ("UC-SV", False), ("UC-SVM", True):
        for shrinkage in SHRINKAGE:
            model = tvp.SVInMean("infl ~ 1", shrinkage=shrinkage, in_mean=in_mean)
            rows[f"{name} {shrinkage}"] = measure(model, data, [1], variables)._asdict()
    show(f"Default fits to US inflation ({machine()})", rows)


def growth() -> None:
    data = tvp.SVInMean("y ~ 1").simulate(2500, theta=1e-4, sv_delta=0.02, seed=1).data
    rows = {}
    for shrinkage in SHRINKAGE:
        model = tvp.SVInMean("y ~ 1", shrinkage=shrinkage)
        short, long = (milliseconds_per_sweep(model, data.iloc[:length]) for length in (250, 2500))
        rows[f"UC-SVM {shrinkage}"] = {"250 rows": short, "2500 rows": long, "ratio": long / short}
    show("CPU milliseconds per sweep", rows)


def milliseconds_per_sweep(model: tvp.SVInMean, data: pd.DataFrame) -> float:
    warm(model, data)
    began = time.process_time()
    quiet_fit(model, data, chains=1, warmup=300, draws=30, thin=10)
    return (time.process_time() - began) / 600 * 1000


def jump(data_sets: int = 8) -> None:
    """y = 1 + β_t x + N(0, 0.5²), where β jumps from 0 to 2 halfway through 150 rows."""
    slope, errors = np.repeat([0.0, 2.0], 75), {}
    for prior in tvp.Horseshoe(), tvp.StaticHorseshoe(), tvp.DynamicHorseshoe(), tvp.DynamicTripleGamma():
        own = []
        for seed in range(data_sets):
            x, noise = np.random.default_rng(seed).normal(size=(2, len(slope)))
            data = pd.DataFrame({"y": 1 + slope * x + 0.5 * noise, "x": x})
            fit = quiet_fit(tvp.TVPRegression("y ~ x", prior=prior), data, chains=2, warmup=500, thin=1)
            own.append(np.sqrt(((fit.coefficients().loc["x", "mean"] - slope) ** 2).mean()))
        errors[repr(prior)] = np.array(own)
    static = errors["Horseshoe()"]
    rows = {
        name: {"rmse": own.mean(), "ratio": own.mean() / static.mean(), "wins": int((own < static).sum())}
        for name, own in errors.items()
    }
    show(f"Error of the posterior mean path, over {data_sets} data sets", rows)


def main() -> None:
    parts = {part.__name__: part for part in (speed, growth, jump)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    names = parser.parse_args().parts or parts
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
