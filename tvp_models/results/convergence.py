"""Whether the draws can be trusted, and what to change if not."""

import pandas as pd
import xarray as xr

from tvp_models.errors import listing
from tvp_models.inference.diagnostics import LARGEST_R_HAT

SMALLEST_ESS_PER_CHAIN = 100


def convergence_problems(diagnostics: pd.DataFrame, posterior: xr.Dataset, stats: xr.Dataset) -> list[str]:
    """A sentence for each thing that is wrong."""
    problems = []
    wanted = SMALLEST_ESS_PER_CHAIN * posterior.sizes["chain"]
    if len(apart := diagnostics["r_hat"][diagnostics["r_hat"] > LARGEST_R_HAT].sort_values(ascending=False)):
        problems.append(
            f"The chains disagree: R-hat is above {LARGEST_R_HAT}, and up to {apart.iloc[0]:.3f}, for "
            f"{listing(apart.index, 3)}. Raise warmup and thin."
        )
    if len(scarce := diagnostics["ess"][diagnostics["ess"] < wanted].sort_values()):
        problems.append(
            f"There are too few effective draws: ESS is below {wanted}, and down to {scarce.iloc[0]:.0f}, for "
            f"{listing(scarce.index, 3)}. Raise draws or thin, or set target_ess={wanted}."
        )
    if "diverging" in stats and (divergences := int(stats["diverging"].sum())):
        problems.append(f"NUTS diverged in {divergences} draws, which may bias them. Use sampler='gibbs'.")
    return problems
