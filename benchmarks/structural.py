"""Effective draws per CPU second of Structural, beside bsts's, and the cost of a long daily series.

    python benchmarks/structural.py [DATA_FOLDER] [--pace P]

DATA_FOLDER holds iclaims.csv and turkish.csv, from the bsts package. Without it those two models run on simulated data
of the same size, for which there is no bsts figure to compare with.
"""

import resource
from pathlib import Path

import pandas as pd
from measure import against_peer, machine, measure, options, show

import tvp_models as tvp

# bsts 0.9.10 on one x86-64 core, measured separately: the smallest bulk ESS per CPU second.
BSTS = {"airline": 1.35, "claims": 0.06}

AIRLINE = tvp.Structural("log(passengers) ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)])
CLAIMS = tvp.Structural("iclaimsNSA ~ .", [tvp.LocalLinearTrend(), tvp.Seasonal(52)])
DAILY = tvp.Structural(
    "load ~ 1",
    [
        tvp.LocalLinearTrend(),
        tvp.Seasonal(7),
        tvp.Trigonometric(365.25, [1, 2, 3, 4]),
        tvp.RegressionHoliday(tvp.CountryHolidays("TR")),
    ],
)


def tables(folder: Path | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    if folder:
        return tvp.read_table(folder / "iclaims.csv"), tvp.read_table(folder / "turkish.csv")
    weekly = tvp.Structural("iclaimsNSA ~ " + " + ".join(f"x{number}" for number in range(10)), CLAIMS.components)
    days = pd.date_range("2000-01-01", "2008-12-31")
    return weekly.simulate(456, coefficient=[1, 0.2] + [0] * 8, seed=1).data, DAILY.simulate(days, seed=1).data


def main() -> None:
    given = options(__doc__)
    claims, daily = tables(given.folder)
    workloads = {"airline": (AIRLINE, tvp.datasets.air_passengers()), "claims": (CLAIMS, claims)}
    against_peer(workloads, "bsts", BSTS if given.folder else {"airline": BSTS["airline"]}, given)
    row = measure(DAILY, daily, [1])._asdict() | {"peak_GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
    show(f"{len(daily)} days ({machine()})", {"daily": row})


if __name__ == "__main__":
    main()
