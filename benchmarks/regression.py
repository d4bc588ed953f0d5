"""Effective draws per CPU second of TVPRegression, beside shrinkTVP's.

    python benchmarks/regression.py [DATA_FOLDER] [--pace P]

DATA_FOLDER holds usmacro.csv, the data of the shrinkTVP paper, and sim_wide.csv. Without it the same models run on the
shipped US data and on simulated data, for which there is no shrinkTVP figure to compare with.
"""

from pathlib import Path

import pandas as pd
from measure import against_peer, options

import tvp_models as tvp

# shrinkTVP 3.0.1 on one x86-64 core, measured separately: the smallest bulk ESS per CPU second.
SHRINKTVP = {"usmacro": 1.35, "usmacro_sv": 0.15, "wide": 0.67}


def tables(folder: Path | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    if folder:
        return tvp.read_table(folder / "usmacro.csv", time="quarter"), tvp.read_table(folder / "sim_wide.csv", time="t")
    macro = tvp.datasets.us_macro().rename(columns={"infl": "inf", "unemp": "une", "tbilrate": "tbi"})
    model = tvp.TVPRegression("y ~ " + " + ".join(f"x{number}" for number in range(1, 20)))
    theta, beta_mean = [0.04, 0.005, 0.002] + [0] * 17, [1, 0.5, -0.5, 1, -1] + [0] * 15
    return macro, model.simulate(300, theta=theta, beta_mean=beta_mean, seed=1).data


def main() -> None:
    given = options(__doc__)
    macro, wide = tables(given.folder)
    formula = "inf ~ lag(inf) + lag(une) + lag(tbi)"
    workloads = {
        "usmacro": (tvp.TVPRegression(formula, standardize=False), macro),
        "usmacro_sv": (tvp.TVPRegression(formula, volatility=tvp.StochasticVolatility(), standardize=False), macro),
        "wide": (tvp.TVPRegression("y ~ .", standardize=False), wide),
    }
    against_peer(workloads, "shrinkTVP", SHRINKTVP if given.folder else {}, given)


if __name__ == "__main__":
    main()
