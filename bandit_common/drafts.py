"""The temporary files of atomic writes. A writer holds a lock on its own, which ends however the writer does."""

import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

# Without the prefix, it is from a system that has no locks.
LOCKED = ".linbandit-"
NAME = re.compile(rf"({re.escape(LOCKED)}|\.)[0-9a-f]{{16}}\.tmp")
LONGEST_WRITE = 3600  # Seconds.


@contextmanager
def new(folder: Path, mode: int = 0o666) -> Iterator[Path]:
    """An empty file, which is removed afterwards if it is still there."""
    draft = unlocked = folder / f".{secrets.token_hex(8)}.tmp"
    unlocked.touch(mode, exist_ok=False)
    with unlocked.open("r+b") as holder:
        try:
            if _takes_lock(holder.fileno()):  # Only now may others take a free lock to mean that the writer is dead.
                draft = unlocked.rename(unlocked.with_name(LOCKED + unlocked.name[1:]))
            else:
                holder.close()  # Windows cannot rename an open file.
            yield draft
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Of those who ask for this, one at a time goes on. Where a folder takes no lock, all do."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # A child of a fork has the descriptor too.
        yield


def clear_stale(folder: Path) -> None:
    """Remove the drafts of writers that were killed. That is no reason for a write to fail."""
    with suppress(OSError):
        for name in filter(NAME.fullmatch, os.listdir(folder)):  # noqa: PTH208  A Path for each would be slow.
            with suppress(OSError), (folder / name).open("r+b") as file:
                age = time.time() - os.fstat(file.fileno()).st_mtime
                if _takes_lock(file.fileno()) if name.startswith(LOCKED) else age > LONGEST_WRITE:
                    file.close()
                    (folder / name).unlink()


def _takes_lock(descriptor: int) -> bool:
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False
