"""One run at a time in a folder. The system drops the lock when its process ends, however it ends."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from tvp_models.errors import StorageError, warn

_LOCK = ".lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@dataclass(frozen=True)
class Held:
    """An `output` whose lock the caller has taken, since it writes more there than an `OutputFolder` does."""

    folder: Path
    before_change: Callable[[], None]  # is called before any result in the folder is dropped or added

    def __fspath__(self) -> str:
        return str(self.folder)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    # A soft lock is a mere file, which a killed run would leave behind.
    lock = FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise StorageError(
            f"{folder} is in use by another run. Wait for that to end, stop it, or choose another output."
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise StorageError(f"Cannot write {error.filename or folder}: {error.strerror}.") from None
        warn(f"The file system of {folder} has no locks. See to it that only one run at a time uses this folder.")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # while it is held, or this could remove the next run's
            (folder / _LOCK).unlink()
        lock.release()
