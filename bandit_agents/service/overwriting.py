"""Keep a bandit from saving over what another has learnt."""

from pathlib import Path


class Files:
    """How each file was when a bandit last loaded or saved it."""

    def __init__(self) -> None:
        self.states: dict[Path, tuple[int, ...]] = {}

    def note(self, path: Path) -> None:
        self.states[path.resolve()] = _state_of(path)

    def check_unchanged(self, path: Path) -> None:
        """If two processes load, learn and save, the second's file would lack what the first has learnt."""
        known = self.states.get(path.resolve())
        if known and _state_of(path) not in (known, ()):
            raise FileExistsError(
                f"{path} has been written by another bandit since this one loaded or saved it, and saving would lose "
                "what that one learnt. Load it again, or save to another file. For several workers, use a Service"
            )


def _state_of(path: Path) -> tuple[int, ...]:
    try:
        state = path.stat()
    except OSError:
        return ()
    return state.st_ino, state.st_mtime_ns, state.st_size
