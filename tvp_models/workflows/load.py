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
    """Open a fit that `fit.save` wrote, or the `output` folder of `fit_many` or `backtest`.

    Args:
        path: the file or the folder.
        functions: the `functions` that the model had, which you must pass again since no file holds code. None is for a
            model that had none.

    Returns:
        The fit, the `Batch` or the `Backtest`. A fit forecasts and plots as the original did. A folder gives every
        result that it holds, also those of earlier runs, and warns if some are out of date.

    Raises:
        StorageError: if the file is missing, damaged or from a newer version, or the model needs functions that you did
            not pass.
        ConfigError: if the model has a prior or a component of your own whose class is not defined yet.
    """
    if not (path := as_path(path)).is_dir():
        return load_fit(path, functions)
    folder = OutputFolder(path).open()
    return Batch(folder, functions) if folder.header["kind"] == "batch" else Backtest.of(folder)
