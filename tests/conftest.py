import os
import socket
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import bandit_envs  # noqa: F401

# Other people's datasets, and the reference figures. They are not in the repository.
MATERIAL = Path(os.environ.get("LINBANDIT_TEST_MATERIAL", Path(__file__).parents[2] / "shared"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """Keep tests off the network, and out of the user's caches and data folder."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **keywords):
        assert host in ("127.0.0.1", "localhost", "::1", None), f"a test tried to reach {host}"
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.delenv("LINBANDIT_DATA_DIR", raising=False)
    home = tmp_path_factory.getbasetemp() / "openml-home"
    (home / "openml").mkdir(parents=True, exist_ok=True)
    # Child processes read this file, so they too can only ask a closed port on this machine.
    (home / "openml" / "config").write_text("server = http://127.0.0.1:9/api/v1/xml\n")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home))
    monkeypatch.setenv("OPENML_CACHE_DIR", str(home / "cache"))


@pytest.fixture(scope="session")
def material():
    if not (MATERIAL / "data").is_dir():
        pytest.skip("needs the real datasets and reference figures: set LINBANDIT_TEST_MATERIAL")
    return MATERIAL


@pytest.fixture
def real_data(material, monkeypatch):
    monkeypatch.setenv("LINBANDIT_DATA_DIR", str(material / "data"))
    return material / "data"


@pytest.fixture
def stand_in_data(tmp_path, monkeypatch):
    """Small made-up files under the names of the paper's datasets."""
    from support.tables import arff_text

    folder = tmp_path / "stand-ins"
    folder.mkdir()
    for name in ("SEGMENT", "japanesevowels", "Cardiotocography"):
        (folder / f"{name}.arff").write_text(arff_text())
    monkeypatch.setenv("LINBANDIT_DATA_DIR", str(folder))
    return folder


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A stand-in for OpenML, which the client is pointed at."""
    import openml
    from support.openml_server import OpenMLServer

    with OpenMLServer() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setattr(openml.config, "server", f"{server.root}/api/v1/xml")
        monkeypatch.setattr(openml.config, "_root_cache_directory", tmp_path / "cache")
        yield server
        server.released.set()
        server.shutdown()


@pytest.fixture
def load(tmp_path):
    """Write a file, and read it as a labelled table."""
    from bandit_envs.data.sources import load_dataset

    def load(content, target="outcome", suffix=".csv", **choices):
        path = tmp_path / f"table{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_dataset(path, target, **choices)

    return load


@pytest.fixture(scope="session")
def postgres():
    """A real PostgreSQL server on loopback."""
    from benchmarks.postgres import Server, programs

    if programs() is None:
        pytest.skip("needs PostgreSQL's server, such as Debian's package postgresql")
    with Server() as server:
        yield server


@pytest.fixture(params=["SQLite", "PostgreSQL"])
def store(request, tmp_path):
    """The address of a new, empty database."""
    if request.param == "SQLite":
        return str(tmp_path / "decisions.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has everything that a test can need, so a skip there would hide a missing check."""
    report = yield
    if report.skipped and os.environ.get("LINBANDIT_TEST_EVERYTHING"):
        report.outcome, report.longrepr = "failed", f"skipped where nothing may be: {report.longrepr[-1]}"
    return report
