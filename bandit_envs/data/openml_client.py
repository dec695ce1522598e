"""The child process that downloads one dataset: a JSON request on stdin, a JSON description on stdout."""

import json
import sys
from typing import Any

import openml


def download(dataset: str, server: str, apikey: str) -> dict[str, Any]:
    openml.config.server, openml.config.apikey = server, apikey
    openml.config.set_retry_policy("human", n_retries=2)
    found = openml.datasets.get_dataset(dataset, download_data=True)
    ignored = [*(found.ignore_attribute or []), found.row_id_attribute or ""]
    return {
        "id": str(found.dataset_id),
        "name": found.name,
        "target": found.default_target_attribute,
        # The server joins several names with commas, and the client leaves them joined.
        "ignored": [name.strip(" '\"") for names in ignored for name in names.split(",") if name],
        "file": str(found.data_file),
    }


def reason(error: Exception) -> str:
    if isinstance(error, openml.exceptions.OpenMLHashException):
        return "the file arrived with a wrong checksum"
    if isinstance(error, KeyError):
        return f"the server sent an error page or half an answer, as it does in an outage (no {error} in it)"
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


if __name__ == "__main__":
    try:
        print(json.dumps(download(**json.load(sys.stdin))))
    except Exception as error:  # The client fails with many unrelated types.
        sys.exit(reason(error))
