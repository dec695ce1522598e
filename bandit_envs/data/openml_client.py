"""The child process that downloads one dataset: a JSON request on stdin, a JSON description on stdout."""

import json
import sys
from typing import Any

import openml

ATTEMPTS = 2  # The client's own policy may wait for minutes, and the whole download has one.


def download(dataset: str, server: str, apikey: str) -> dict[str, Any]:
    openml.config.server = server
    openml.config.apikey = apikey
    openml.config.set_retry_policy("human", n_retries=ATTEMPTS)
    found = openml.datasets.get_dataset(dataset, download_data=True)
    ignored = [*(found.ignore_attribute or []), found.row_id_attribute or ""]
    return {
        "file": str(found.parquet_file or found.data_file),
        "id": str(found.dataset_id),
        "name": found.name,
        "target": found.default_target_attribute,
        # The server joins several names with commas, and the client leaves them joined.
        "ignored": [name.strip(" '\"") for names in ignored for name in names.split(",") if name],
    }


if __name__ == "__main__":
    try:
        print(json.dumps(download(**json.load(sys.stdin))))
    except KeyError as error:
        sys.exit(f"the server sent an error page or half an answer, as it does in an outage (no {error} in it)")
    except Exception as error:  # The client fails with many unrelated types.
        sys.exit(f"{type(error).__name__}: {' '.join(str(error).split())}")
