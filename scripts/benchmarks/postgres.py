"""A PostgreSQL server of our own on loopback, for the benchmarks and the tests."""

import os
import shutil
import socket
import subprocess
import tempfile
from itertools import count
from pathlib import Path
from typing import Any, Self

PASSWORD = "Swordfish-4711"


def programs() -> Path | None:
    """The folder of the server's programs. Debian keeps them off the PATH."""
    found: list[Any] = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    return Path(found[0]).parent if found else None


class Server:
    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp())
        self.numbers = count()
        self.user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
        (self.folder / "password").write_text(PASSWORD)
        if self.user:
            shutil.chown(self.folder, self.user)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._run("initdb", "data", "--username=shop", "--pwfile=password", "--auth=scram-sha-256", "--no-sync")
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.crash()
        shutil.rmtree(self.folder)

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k ''"
        self._run("pg_ctl", "start", "--pgdata=data", "--log=log", "--wait", f"--options={options}")

    def crash(self) -> None:
        """Stop with no checkpoint, so that the next start must recover."""
        self._run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")

    def url(self, database: str) -> str:
        return f"postgresql://shop:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self) -> str:
        name = f"store_{next(self.numbers)}"
        with connect(self.url("postgres")) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _run(self, program: str, *arguments: str) -> None:
        command = [f"{programs()}/{program}", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, stdout=subprocess.DEVNULL)


def connect(store: str) -> Any:
    """The driver's own connection to a store, in which each statement commits. Close it with `closing`."""
    if "://" in store:
        import psycopg

        return psycopg.connect(store, autocommit=True)
    import sqlite3

    return sqlite3.connect(store, isolation_level=None, timeout=60)
