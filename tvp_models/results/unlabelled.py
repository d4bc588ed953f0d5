"""A fit as plain arrays. That is how a batch holds it, since labels would cost more than its draws did."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from tvp_models.binding.base import BoundModel
from tvp_models.inference import diagnostics
from tvp_models.inference.group import Quantities
from tvp_models.inference.lanes import Lanes
from tvp_models.results.convergence import SMALLEST_ESS_PER_CHAIN
from tvp_models.results.fit import Fit

POSTERIOR, CHECKPOINTS, STATS, MEMORY = "posterior", "checkpoints", "sample_stats", "sampler"
PATH_DRAW = "path_draw"  # the dimension of the draws that have whole paths, if not all do


class Labeller(Protocol):
    """A model."""

    def labelled(self, fit: "Unlabelled") -> Fit: ...

    def stored_config(self) -> dict[str, object]: ...


class Unlabelled(NamedTuple):
    model: Labeller
    table: pd.DataFrame  # the columns that the model read
    rows: int  # that were fitted
    settings: dict  # plain values. They are empty if nothing was sampled
    labels: dict[str, list]  # plain values, for the dimensions whose labels the table does not give
    groups: dict[str, Quantities]  # in the data's units. Draws have the axes (chain, draw) before their `dims`
    members: tuple["Unlabelled", ...] = ()  # of an average
    bound: BoundModel | None = None  # to spare binding again. A batch drops it
    transitions: list[str] | None = None  # what the user's components computed, if it was sampled in this process

    def labelled(self) -> Fit:
        return self.model.labelled(self)


def healths(fits: Sequence[Unlabelled], lanes: Lanes) -> list[dict[str, float]]:
    """What `Fit.health` would give for each. Those of one shape are diagnosed together."""
    records: list[dict[str, float]] = [{"rows": fit.rows, "converged": True} for fit in fits]
    alike = defaultdict(list)
    for record, fit in zip(records, fits, strict=True):
        for sampled in fit.members or [fit] * bool(fit.settings):
            columns = diagnostics.monitored(sampled.groups[POSTERIOR] | sampled.groups[CHECKPOINTS])
            alike[columns.shape].append((record, columns))
            diverging = sampled.groups[STATS].get("diverging")
            record["converged"] = record["converged"] and not (diverging and diverging.value.any())
    for (chains, *_), entries in alike.items():
        worst = diagnostics.worst_of_each(np.array([columns for _, columns in entries]), lanes)
        for (record, _), ess, r_hat in zip(entries, *np.array(worst).tolist(), strict=True):
            is_sound = ess >= SMALLEST_ESS_PER_CHAIN * chains and r_hat <= diagnostics.LARGEST_R_HAT
            record["converged"] = record["converged"] and is_sound
            if np.isfinite(ess):  # there may be nothing that varies
                record |= {"ess": min(ess, record.get("ess", ess)), "r_hat": max(r_hat, record.get("r_hat", r_hat))}
    return records
