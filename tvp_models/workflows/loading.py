"""Whatever was stored: a fit's file, or the folder of a batch or a backtest."""

import os
from typing import Any

from tvp_models.data.expression import Functions
from tvp_models.models.loading import load_fit
from tvp_models.results.storage import as_path
from tvp_models.workflows.backtest_result import Backtest
from tvp_models.workflows.batch import Batch
from tvp_models.workflows.ledger import Ledger


def load(path: str | os.PathLike[str], *, functions: Functions | None = None) -> Any:
    """Read a file that `fit.save` wrote, or the `output` folder of `fit_many` or `backtest`.

    No file holds code, so pass again any `functions` that the model had.
    """
    if not (path := as_path(path)).is_dir():
        return load_fit(path, functions)
    ledger = Ledger.of(path)
    return Batch(ledger, functions) if ledger.header["kind"] == "batch" else Backtest.of(ledger)
