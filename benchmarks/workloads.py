"""The models and data on which the R packages were timed, and stand-ins for data that are not shipped."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tvp_models as tvp

# Measured on one x86-64 core: shrinkTVP 3.0.1 and bsts 0.9.10 in smallest bulk ESS per CPU second.
PEERS = {"usmacro": 1.33, "usmacro_sv": 0.31, "wide": 0.77, "airline": 1.35, "claims": 0.06}
HDFLEX_SECONDS = 4.07  # version 0.3.0

AS_SHRINKTVP = {"volatility": tvp.ConstantVariance(), "standardize": False}
AIRLINE = tvp.Structural("log(passengers) ~ 1", [tvp.LocalLinearTrend(), tvp.Seasonal(12)], prior_scale="level")
_CLAIMS = tvp.Structural("iclaimsNSA ~ .", [tvp.LocalLinearTrend(), tvp.Seasonal(52)], prior_scale="level")
_PHILLIPS = "inf ~ lag(inf) + lag(une) + lag(tbi)"
_POINT_FORECASTS = 20  # the last columns of hdflex's example


class Workload(NamedTuple):
    model: Any
    data: pd.DataFrame


def sampled(folder: Path | None) -> dict[str, Workload]:
    if folder:
        macro, claims = (tvp.read_table(folder / name) for name in ("usmacro.csv", "iclaims.csv"))
        wide = tvp.read_table(folder / "sim_wide.csv", time="t")
    else:
        macro = tvp.datasets.us_macro().rename(columns={"infl": "inf", "unemp": "une", "tbilrate": "tbi"})
        weekly = tvp.Structural(_formula("iclaimsNSA", 10), _CLAIMS.components)
        claims, wide = weekly.simulate(456, coefficient=[1, 0.2] + [0] * 8, seed=1).data, sparse_regression(300, 20)
    volatile = tvp.TVPRegression(_PHILLIPS, volatility=tvp.StochasticVolatility(), standardize=False)
    return {
        "usmacro": Workload(tvp.TVPRegression(_PHILLIPS, **AS_SHRINKTVP), macro),
        "usmacro_sv": Workload(volatile, macro),
        "wide": Workload(tvp.TVPRegression("y ~ .", **AS_SHRINKTVP), wide),
        "airline": Workload(AIRLINE, tvp.datasets.air_passengers()),
        "claims": Workload(_CLAIMS, claims),
    }


def stsc(folder: Path | None) -> Workload:
    data = tvp.read_table(folder / "inflation_signals.csv", time="date") if folder else switching_signals(245, 461)
    model = tvp.STSC(data.columns[0], forecasts=data.columns[-_POINT_FORECASTS:], burn_in=72, standardize=False)
    return Workload(model, data)


def sparse_regression(rows: int, terms: int) -> pd.DataFrame:
    """Three coefficients drift, two more are constant, and the rest are zero."""
    theta, beta_mean = [0.04, 0.005, 0.002] + [0] * (terms - 3), [1, 0.5, -0.5, 1, -1] + [0] * (terms - 5)
    return tvp.TVPRegression(_formula("y", terms - 1)).simulate(rows, theta=theta, beta_mean=beta_mean, seed=1).data


def switching_signals(rows: int, signals: int) -> pd.DataFrame:
    """The target follows one signal for the first half of the rows and another after that."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, signals))
    y = np.where(np.arange(rows) < rows // 2, x[:, 0], x[:, 1]) + rng.normal(size=rows)
    return pd.DataFrame(np.c_[y, x], columns=["y", *(f"x{number}" for number in range(signals))])


def _formula(target: str, regressors: int) -> str:
    return f"{target} ~ {' + '.join(f'x{number + 1}' for number in range(regressors))}"
