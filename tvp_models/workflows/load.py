"""Whatever was stored: a fit's file, or the folder of a batch or a backtest."""

import os

from tvp_models.data.expression import Functions
from tvp_models.models.from_config import load_fit
from tvp_models.results.fit import Fit
from tvp_models.results.storage import as_path
from tvp_models.workflows.backtest.result import Backtest
from tvp_models.workflows.batch.result import Batch
from tvp_models.workflows.output_folder import OutputFolder


def load(path: str | os.PathLike[str], *, functions: Functions | None = None) -> Fit | Batch[Fit] | Backtest:
    """Read a file that `fit.save` wrote, or the `output` folder of `fit_many` or `backtest`.

    No file holds code, so pass again any `functions` that the model had.
    """
    if not (path := as_path(path)).is_dir():
        return load_fit(path, functions)
    folder = OutputFolder.of(path)
    return Batch(folder, functions) if folder.header["kind"] == "batch" else Backtest.of(folder)
