"""For each coefficient, a plain answer: does it vary, is it constant, or is it near zero?"""

import numpy as np
import pandas as pd
import xarray as xr

from tvp_models.models.regression.bound import BoundRegression

_SURE_TO_VARY = 0.9
_LEVEL = 0.95

RULE = (
    f"varying: with probability {_SURE_TO_VARY} or more, the coefficient's sd over time exceeds the standard error "
    f"that it would have if constant and alone. constant: not varying, and the {_LEVEL:.0%} interval of its average "
    "over time excludes zero. near zero: neither, so the data do not tell it from zero."
)


def verdict_table(
    bound: BoundRegression, posterior: xr.Dataset, design: np.ndarray, noise_sd: np.ndarray
) -> pd.DataFrame:
    """`design` is (time, term) and `noise_sd` has an entry for each draw, both in the data's units."""
    scaling, paths = bound.scaling, posterior["beta"].to_numpy()
    observed = ~np.isnan(bound.design.y)
    size = np.sqrt(((design[observed] - scaling.x_centre) ** 2).sum(0))
    p_varying = []
    for term in range(len(bound.terms)):
        # As with theta_sr, the intercept's movement is that at the mean regressors.
        path = paths[:, :, term] + scaling.x_centre @ paths if scaling.intercept[term] else paths[:, :, term]
        p_varying.append((path.std(-1).ravel() * size[term] > noise_sd).mean())
    tail = (1 - _LEVEL) / 2
    lower, median, upper = np.quantile(paths.mean(-1), [tail, 0.5, 1 - tail], axis=(0, 1))
    verdict = np.select(
        [np.array(p_varying) >= _SURE_TO_VARY, (lower > 0) | (upper < 0)], ["varying", "constant"], "near zero"
    )
    columns = {"verdict": verdict, "p_varying": p_varying, "average": median, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, pd.Index(bound.terms, name="term"))
    table.attrs["rule"] = RULE
    return table
