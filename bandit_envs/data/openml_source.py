"""Find an OpenML dataset: in the user's folder, then in the cache, then on the server."""

import json
import os
import subprocess
import sys
import tempfile
import urllib.parse
import warnings
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.checks import blaming
from bandit_common.files import Format, PathLike
from bandit_common.redaction import HIDDEN, redacted
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.sources import prepare
from bandit_tables import limits
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import opened, read_bytes
from bandit_tables.table import Table

CACHE_FORMAT = Format("linbandit download", 2)  # Its one array is the file. In version 1, that is always ARFF.
DEFAULT_TIMEOUT = 60.0
# The paper's datasets and the suite's, by id. A name alone is ambiguous on OpenML, where it may have several versions.
KNOWN_DATASETS = {
    "36": "segment",
    "188": "eucalyptus",
    "375": "JapaneseVowels",
    "1459": "artificial-characters",
    "1466": "cardiotocography",
    "1475": "first-order-theorem-proving",
}


class DownloadError(OSError):
    """A dataset could not be had from OpenML."""

    reason = ""  # What went wrong, without the advice.


def load_openml(
    dataset: int | str, target: str | None, data_dir: PathLike | None, keep_all: bool, **chosen: Any
) -> Dataset:
    options = ReadingOptions.checked(target, **chosen)
    if isinstance(dataset, bool) or not isinstance(dataset, str | Integral) or not str(dataset).strip():
        raise ValueError(f"dataset must be an OpenML id or name, got {checks.brief(dataset)}")
    key = str(dataset).strip()
    key = next((number for number, name in KNOWN_DATASETS.items() if name.lower() == key.lower()), key)
    name = redacted(KNOWN_DATASETS.get(key, key))

    if local := _find_local({key, name}, data_dir):
        with opened(local, options) as (_, table):
            return prepare(name, table, target, options, keep_all)

    description, table = _cached_or_downloaded(key, name)
    with blaming(f"OpenML dataset {name}"):
        if target is None:
            target = description["target"]
            if target is None or (target not in table.frame.columns and "," in target):
                found = "no default target" if target is None else f"several targets ({target})"
                raise ValueError(f"it has {found}. Name one as target: {checks.listing(table.frame.columns, most=20)}")
        asked_for = {column.casefold() for column in (str(target), *options.names)}
        ignored = [one for one in description["ignored"] if one in table.frame and one.casefold() not in asked_for]
        if ignored and not keep_all:
            table.frame = table.frame.drop(columns=ignored)
            table.notes.append(f"Dropped on OpenML's advice: {checks.listing(ignored)}.")
        return prepare(description["name"], table, target, options, keep_all)


def _find_local(stems: set[str], data_dir: PathLike | None) -> Path | None:
    data_dir = data_dir or os.environ.get("LINBANDIT_DATA_DIR")
    if not data_dir:
        return None
    folder = Path(data_dir).expanduser()
    if not folder.is_dir():
        raise FileNotFoundError(f"data_dir (or LINBANDIT_DATA_DIR) must be a folder, and {str(folder)!r} is not")
    wanted = {f"{stem}.arff".casefold() for stem in stems}
    return next((path for path in sorted(folder.iterdir()) if path.name.casefold() in wanted), None)


def _cached_or_downloaded(key: str, name: str) -> tuple[dict[str, Any], Table]:
    """The client's own cache is unchecked, a failure deletes it, and a name needs the server. Ours works offline."""
    import openml

    config = openml.config  # Its dict has the server and the key only in some versions.
    cache = Path(config.get_config_as_dict()["cachedir"])
    folder = cache / "linbandit" / str(urllib.parse.urlsplit(config.server).hostname)

    def entry(key: str) -> Path:
        return folder / f"{urllib.parse.quote(key.casefold(), safe='')}.npz"

    with suppress(FileNotFoundError, ValueError):  # A damaged entry is fetched again.
        description, arrays = CACHE_FORMAT.read(entry(key))
        (file,) = arrays.values()
        return description, _parse(file.tobytes())
    try:
        description, content = _download({"dataset": key, "server": config.server, "apikey": config.apikey})
        table = _parse(content)
    except (DownloadError, ValueError) as error:
        failure = DownloadError(
            f"cannot get dataset {name} from OpenML: {error}. Check the id or name at openml.org and try again, or put "
            f"{name}.arff in a folder and pass that as data_dir (--data-dir, LINBANDIT_DATA_DIR)"
        )
        failure.reason = str(error)
        raise failure from None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for alias in {key, description["id"]}:
            CACHE_FORMAT.write(entry(alias), description, {"file": np.frombuffer(content, np.uint8)})
    except OSError as error:
        warnings.warn(f"dataset {name} will not work offline: {error}", stacklevel=2)
    return description, table


def _parse(content: bytes) -> Table:
    """Parquet is known by its content. Anything else must be ARFF."""
    return read_bytes("download.arff", content, ReadingOptions())


def _download(request: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """Run the client in a child process: it sets no timeout, and a stalled thread could not be stopped."""
    timeout = _timeout()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            child = subprocess.run(
                [sys.executable, "-P", str(Path(__file__).with_name("openml_client.py"))],
                input=json.dumps(request),
                env=os.environ | {"OPENML_CACHE_DIR": scratch},
                capture_output=True,
                text=True,
                timeout=timeout,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise DownloadError(f"timed out after {timeout:g} s (LINBANDIT_OPENML_TIMEOUT sets this limit)") from None
        if child.returncode:
            raise DownloadError(_reason(child.stderr, request))
        description = json.loads(child.stdout.splitlines()[-1])
        path = Path(description.pop("file"))
        limits.check_bytes(path.stat().st_size)
        return description, path.read_bytes()


def _reason(stderr: str, request: dict[str, Any]) -> str:
    """The child's last words. A server's error page may quote the key or the password in any form."""
    reason = redacted(stderr.strip().rpartition("\n")[2])
    for secret in filter(None, (request["apikey"], urllib.parse.urlsplit(request["server"]).password)):
        for spelling in (secret, urllib.parse.quote_plus(secret), urllib.parse.unquote(secret)):
            reason = reason.replace(spelling, HIDDEN)
    return reason[:300] or "the client crashed"


def _timeout() -> float:
    setting: Any = os.environ.get("LINBANDIT_OPENML_TIMEOUT", DEFAULT_TIMEOUT)
    with suppress(ValueError):
        setting = float(setting)
    return checks.number("LINBANDIT_OPENML_TIMEOUT", setting, high=1e6, strict=True)
