"""Atomic writes, and the versioned, pickle-free archive in which agents, results and downloads are stored."""

import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from bandit_common import drafts

PathLike = str | os.PathLike[str]
READING_TRIES = 20
OWNER_ONLY = 0o600  # The mode of a new file that may hold users' rows.
OTHER_FOLDER = "Choose another folder with --out, or delete this one"
REPORT_FILES = ("summary.csv", "curves.csv", "report.html", "audit.png")


@contextmanager
def replacing(path: Path, is_private: bool = False) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` once it is whole, so that a crash leaves the old or the new."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    path = path.resolve()  # Write through a link, not over it.
    drafts.clear_stale(path.parent)
    with drafts.new(path.parent, OWNER_ONLY if is_private else 0o666) as draft:
        with draft.open("r+b") as file:
            if path.is_file():
                draft.chmod(path.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def frozen(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a frozen object, whose tuples JSON has turned into lists."""
    return {name: tuple(value) if type(value) is list else value for name, value in stored.items()}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One part's arrays, under names that set them apart from the other parts' in a file."""
    return {f"{prefix}{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays that were `prefixed` with this, under their own names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


@dataclass(frozen=True)
class Format:
    """A kind of stored file, and the version of it that this release writes."""

    name: str
    version: int
    compression: int = zipfile.ZIP_STORED
    is_private: bool = False  # Whether it may hold users' rows. A file that is written again keeps its mode.

    def stamp(self, header: Mapping[str, Any]) -> dict[str, Any]:
        return {"format": self.name, "version": self.version, **header}

    def check(self, header: object, path: Path | str) -> dict[str, Any]:
        if not isinstance(header, dict) or header.get("format") != self.name or type(header.get("version")) is not int:
            raise ValueError(f"{path} is not a {self.name} file")
        if not 1 <= header["version"] <= self.version:
            raise ValueError(
                f"{path} has format version {header['version']}, and this release reads up to {self.version}. "
                "Upgrade linbandit to open files from a newer release"
            )
        return header

    def write(self, path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        """Store `header.json` and one `.npy` member an array in a zip, which `numpy.load` opens too."""
        with replacing(path, self.is_private) as file:
            self.write_to(file, header, arrays)

    def write_to(self, file: IO[bytes], header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        with zipfile.ZipFile(file, "w", self.compression, compresslevel=1) as archive:
            archive.writestr("header.json", json.dumps(self.stamp({**header, "arrays": list(arrays)})))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def read(self, path: Path, or_else: "Format | None" = None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with path.open("rb") as file:
            return self.read_from(file, path, or_else)

    def read_from(
        self, file: IO[bytes], source: Path | str, or_else: "Format | None" = None
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with self._parsing(source):
            archive = zipfile.ZipFile(file)
            header = json.loads(archive.read("header.json"))
        is_other = or_else and isinstance(header, dict) and header.get("format") == or_else.name
        (or_else if or_else and is_other else self).check(header, source)
        with self._parsing(source):
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("wrong checksum")
            # By the header's list, since a damaged zip directory can hide members without an error.
            return header, {name: _read_array(archive, name) for name in header.pop("arrays")}

    @contextmanager
    def restoring(self, source: object) -> Iterator[None]:
        """Report any error in rebuilding an object, from what `read` gave, as a damaged file."""
        try:
            yield
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise ValueError(f"{source} is a damaged {self.name} file ({type(error).__name__}: {error})") from error

    @contextmanager
    def _parsing(self, path: Path | str) -> Iterator[None]:
        try:
            yield
        except (MemoryError, RecursionError, SystemError):  # These say nothing of the file.
            raise
        except Exception as error:  # Damaged bytes surface as a dozen unrelated types from zipfile and NumPy.
            raise ValueError(f"{path} is truncated, damaged or not a {self.name} file ({error})") from error


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy reads an array's header with `ast`, which in some Pythons fails while another thread uses it."""
    tries = 0
    while True:
        try:
            return np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
        except SystemError:
            tries += 1
            if tries == READING_TRIES:
                raise


class Files:
    """How each file was when a bandit last loaded or saved it, so that it never saves over another's learning."""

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


def written(text: str, path: PathLike | None) -> str:
    """The text, which is also written to `path` if that is given."""
    if path is not None:
        write_bytes(Path(path), text.encode())
    return text


def file_stem(name: str) -> str:
    """A name that is safe in a path on any system."""
    return re.sub(r"[^A-Za-z0-9+_]+", "-", name).strip("-")[:60] or "data"


def check_folder(folder: Path, holds_its_own: Callable[[], bool]) -> None:
    """A report may go where there is none, or replace one of its own kind."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder for results")
    if any((folder / name).exists() for name in REPORT_FILES) and not holds_its_own():
        raise ValueError(f"{folder} holds other results, which would be overwritten. {OTHER_FOLDER}")
