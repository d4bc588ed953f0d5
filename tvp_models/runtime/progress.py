"""A progress bar, for a terminal or a notebook."""

import sys

from tqdm import tqdm


def progress_bar(stage: str, unit: str, shown: bool, **options: object) -> tqdm:
    """The `options` are tqdm's. Its bar of plain text needs no widgets, and stays out of files and pipes."""
    is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(desc=stage, unit=f" {unit}", disable=not (shown and is_watched), leave=False, **options)
