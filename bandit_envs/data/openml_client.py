"""The child process that downloads one dataset: a JSON request on stdin, a JSON description on stdout."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import openml
import requests

ATTEMPTS = 2  # The client's own policy may wait for minutes, and the whole download has one.


class BadFileError(Exception):
    pass


def download(dataset: str, server: str, apikey: str, file: str, max_bytes: int) -> dict[str, Any]:
    openml.config.server = server
    openml.config.apikey = apikey
    openml.config.set_retry_policy("human", n_retries=ATTEMPTS)
    found = openml.datasets.get_dataset(dataset, download_data=False)
    for attempts_left in reversed(range(ATTEMPTS)):
        try:
            fetch(str(found.url), apikey, found.md5_checksum, Path(file), max_bytes)
            break
        except (BadFileError, requests.RequestException):
            if not attempts_left:
                raise
    ignored = [*(found.ignore_attribute or []), found.row_id_attribute or ""]
    return {
        "id": str(found.dataset_id),
        "name": found.name,
        "target": found.default_target_attribute,
        # The server joins several names with commas, and the client leaves them joined.
        "ignored": [name.strip(" '\"") for names in ignored for name in names.split(",") if name],
    }


def fetch(url: str, apikey: str, checksum: str | None, path: Path, max_bytes: int) -> None:
    """The client would hash the file as re-encoded text, and so refuse every file that is not UTF-8."""
    digest = hashlib.md5(usedforsecurity=False)
    with requests.get(url, {"api_key": apikey or None}, stream=True) as response, path.open("wb") as file:
        response.raise_for_status()
        for chunk in response.iter_content(1 << 20):
            digest.update(chunk)
            file.write(chunk)
            if file.tell() > max_bytes:
                return  # The parent refuses it by its size.
    if checksum and digest.hexdigest() != checksum:
        raise BadFileError("the file arrived with a wrong checksum")


def reason(error: Exception) -> str:
    if isinstance(error, BadFileError):
        return str(error)
    if isinstance(error, KeyError):
        return f"the server sent an error page or half an answer, as it does in an outage (no {error} in it)"
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


if __name__ == "__main__":
    try:
        print(json.dumps(download(**json.load(sys.stdin))))
    except Exception as error:  # The client fails with many unrelated types.
        sys.exit(reason(error))
