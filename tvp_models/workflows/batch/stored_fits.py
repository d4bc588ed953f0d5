"""The fits in a batch's folder, read a group at a time."""

import contextlib
import functools
import hashlib

from tvp_models.data.expression import Functions
from tvp_models.errors import StorageError, concerning
from tvp_models.models.from_config import load_fit, stored_model
from tvp_models.results.fit import Fit
from tvp_models.results.group_file import GroupFile
from tvp_models.workflows.pieces import Piece, Pieces

_MOST_BYTES = 2**28  # of groups that are kept open


class StoredFits:
    """A group stays open until its last fit is read, since series of unlike length take turns between groups."""

    def __init__(self, pieces: Pieces, functions: Functions | None) -> None:
        self._pieces, self._functions = pieces, functions
        self._open = dict[str, GroupFile]()

    def fit(self, piece: Piece) -> Fit:
        if piece.place is None:
            self._content(piece)
            return load_fit(self._pieces.file_of(piece), self._functions)
        opened = dict(self._open)  # other threads may be reading
        group = opened.pop(piece.stem, None) or self.group(piece)
        while opened and group.size + sum(other.size for other in opened.values()) > _MOST_BYTES:
            del opened[next(iter(opened))]
        self._open = opened if piece.place == len(group) - 1 else opened | {piece.stem: group}
        return group[piece.place].labelled()

    def group(self, piece: Piece) -> GroupFile:
        content = self._content(piece)
        with concerning(str(self._pieces.file_of(piece))):
            return GroupFile(content, functools.partial(stored_model, functions=self._functions))

    def _content(self, piece: Piece) -> bytes:
        """The file must still be the one that the record describes."""
        path = self._pieces.file_of(piece)
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            if piece.checksum in (None, hashlib.sha256(content).hexdigest()):
                return content
        raise StorageError(
            f"{path} is damaged or gone, or a later run has replaced it. Load the folder again, or run the same "
            "command again to have its series fitted."
        )
