"""A progress bar, for a terminal or a notebook."""

import sys

from tqdm.auto import tqdm


def progress_bar(stage: str, unit: str, shown: bool, **options: object) -> tqdm:
    """The `options` are tqdm's. With `disable=None`, it writes nothing into a file or a pipe."""
    disable = None if shown and sys.stderr is not None else True
    return tqdm(desc=stage, unit=f" {unit}", disable=disable, leave=False, **options)
