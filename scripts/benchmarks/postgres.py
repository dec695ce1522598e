"""A PostgreSQL server and a PgBouncer of our own on loopback, for the benchmarks and the tests."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
        self.port = _free_port()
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

    def new_database(self, options: str = "") -> str:
        name = f"store_{next(self.numbers)}"
        with connect(self.url("postgres")) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def _run(self, program: str, *arguments: str) -> None:
        command = [f"{programs()}/{program}", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def pooler(server: Server) -> Iterator[Callable[[str], str]]:
    """A PgBouncer in transaction mode, in front of `server`. It gives a function from a URL to the pooled one."""
    port = _free_port()
    settings = {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": "", "pool_mode": "transaction"}
    settings |= {"default_pool_size": 3, "auth_type": "scram-sha-256", "auth_file": "users"}
    lines = ["[databases]", f"* = host=127.0.0.1 port={server.port}", "[pgbouncer]"]
    (server.folder / "pooler.ini").write_text(
        "\n".join([*lines, *(f"{key} = {settings[key]}" for key in settings), ""])
    )
    (server.folder / "users").write_text(f'"shop" "{PASSWORD}"\n')
    command = [str(pooler_program()), "pooler.ini"]
    with subprocess.Popen(command, cwd=server.folder, user=server.user, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not _is_listening(port):
                time.sleep(0.01)
            yield lambda url: url.replace(f":{server.port}/", f":{port}/")
        finally:
            process.kill()


def pooler_program() -> str | None:
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def connect(store: str) -> Any:
    """The driver's own connection to a store, in which each statement commits. Close it with `closing`."""
    if "://" in store:
        import psycopg

        return psycopg.connect(store, autocommit=True)
    import sqlite3

    return sqlite3.connect(store, isolation_level=None, timeout=60)
