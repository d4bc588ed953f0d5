"""Does centring the regressors of a structural model help its forecasts? Usage: python benchmarks/centring.py

Each of twelve US series is fitted on one other, with a local level, on three spans of 60 quarters. The score is the
mean log density of the next eight quarters, forecast from the regressor's realised values.
"""

import warnings

import numpy as np
import pandas as pd

import tvp_models as tvp

PAIRS = {
    "log(realcons)": "log(realdpi)",
    "log(realgdp)": "log(realcons)",
    "log(realinv)": "log(realgdp)",
    "log(realdpi)": "log(realgdp)",
    "log(realgovt)": "log(realgdp)",
    "log(m1)": "log(cpi)",
    "log(cpi)": "log(m1)",
    "unemp": "log(realgdp)",
    "tbilrate": "infl",
    "infl": "unemp",
    "realint": "tbilrate",
    "log(pop)": "log(realgdp)",
}
ROWS, AHEAD = 60, 8


def model_of(kind: str, center: bool) -> tvp.Structural:
    if kind == "static":
        return tvp.Structural("y ~ x", [tvp.LocalLevel()], center=center)
    return tvp.Structural("y ~ 1", [tvp.LocalLevel(), tvp.DynamicRegression("x")], center=center)


def score(model: tvp.Structural, rows: pd.DataFrame) -> float:
    fit = model.fit(rows[:ROWS], chains=1, thin=1, seed=1, progress=False)
    return fit.forecast(data=rows[ROWS:]).log_density(rows["y"][ROWS:]).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tvp.TVPWarning)
    macro = tvp.datasets.us_macro()
    tables = [
        pd.DataFrame({"y": macro.eval(y), "x": macro.eval(x)})[first : first + ROWS + AHEAD]
        for y, x in PAIRS.items()
        for first in (0, 67, 134)
    ]
    for kind in "static", "dynamic":
        gains = np.array([score(model_of(kind, True), rows) - score(model_of(kind, False), rows) for rows in tables])
        print(
            f"{kind}: centring wins {(gains > 0).sum()} of {len(gains)}; its gain in log score has the median "
            f"{np.median(gains):.2f} and the mean {gains.mean():.2f} ± {gains.std(ddof=1) / len(gains) ** 0.5:.2f}"
        )
