"""The real `openml` client, against a loopback server."""

import shutil
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import openml
import pytest
from support.tables import arff_text, patients

from bandit_envs.data import openml_client, openml_source
from bandit_envs.data.openml_source import DownloadError


@pytest.fixture
def quick_server(server, tmp_path, monkeypatch):
    """For tests of what is downloaded. The client runs in this process, since a child takes seconds to import it."""

    def download(request):
        monkeypatch.setattr(openml.config, "_root_cache_directory", Path(tempfile.mkdtemp(dir=tmp_path)))
        description = openml_client.download(**request)
        monkeypatch.setattr(openml.config, "_root_cache_directory", tmp_path / "cache")
        return description, Path(description.pop("file")).read_bytes()

    monkeypatch.setattr(openml_source, "_download", download)
    return server


def summary(dataset=61, **arguments):
    return gym.make("LinearBandit-OpenML-v0", dataset=dataset, **arguments).unwrapped.summary


@pytest.mark.slow
def test_a_download_works_offline_afterwards_and_no_failure_damages_it(server):
    first = summary("clinic")
    assert first.startswith("clinic: 60 rows, 3 features, 3 classes in 'outcome'")
    server.fault = "504"
    with pytest.raises(DownloadError, match=r"outage.*data_dir"):
        summary(62)
    server.requests.clear()
    assert summary("Clinic") == summary(np.int64(61)) == first
    assert server.requests == []


def test_a_damaged_cache_is_noticed_and_fetched_again(quick_server, tmp_path):
    first = summary()
    (entry,) = (tmp_path / "cache").rglob("61.npz")
    entry.write_bytes(entry.read_bytes()[:1200])
    assert summary() == first
    assert quick_server.requests.count("/clinic.arff") == 2


def test_data_dir_comes_before_the_network(server, tmp_path):
    (tmp_path / "SeGmEnT.ARFF").write_text(arff_text(30))
    assert "30 rows" in summary(36, data_dir=tmp_path)
    assert "30 rows" in summary("segment", data_dir=str(tmp_path))
    assert server.requests == []
    with pytest.raises(FileNotFoundError, match="data_dir"):
        summary(36, data_dir=tmp_path / "typo")


@pytest.mark.parametrize(
    ("fault", "dataset", "message"),
    [
        (None, 999, "Unknown dataset"),
        ("checksum", 61, "[Cc]hecksum"),
        ("half", 61, "IncompleteRead"),
        ("nonsense", 61, "malformed"),
        ("stall", 61, "timed out after 4 s"),
    ],
)
@pytest.mark.slow
def test_a_failure_names_the_way_out_and_caches_nothing(server, tmp_path, monkeypatch, fault, dataset, message):
    server.fault = fault
    if fault == "half":
        server.fields["md5_checksum"] = None
    if fault == "stall":
        monkeypatch.setenv("LINBANDIT_OPENML_TIMEOUT", "4")
    with pytest.raises(DownloadError, match=f"{message}.*put {dataset}.arff in a folder"):
        summary(dataset)
    assert not list((tmp_path / "cache").rglob("*.npz"))


@pytest.mark.parametrize(("default", "message"), [(None, "no default target"), ("outcome,visits", "several targets")])
def test_a_missing_target_is_asked_for(quick_server, default, message):
    quick_server.fields = {"default_target_attribute": default}
    with pytest.raises(ValueError, match=f"{message}.*weight, cost"):
        summary()
    with pytest.raises(ValueError, match="Did you mean 'outcome'"):
        summary(target="outcom")
    assert "3 features, 3 classes" in summary(target="Outcome")


def test_ignored_columns_are_dropped_and_sparse_nominal_rows_are_read(server):
    server.fields |= {"ignore_attribute": "a,b", "format": "Sparse_ARFF"}
    header = "@relation r\n@attribute a real\n@attribute b real\n@attribute c real\n@attribute outcome {x,y}\n@data\n"
    server.arff = (header + "{0 1,2 5}\n{1 2,3 y}\n{2 1.5,3 y}\n").encode()
    assert summary() == "clinic: 3 rows, 1 features, 2 classes in 'outcome' (x, y). Dropped on OpenML's advice: a, b."


def test_parquet_is_preferred_and_works_offline_afterwards(server):
    server.fields["parquet_url"] = f"{server.root}/datasets/clinic.pq"
    server.parquet = patients(45).to_parquet()
    assert summary().startswith("clinic: 45 rows")
    assert "/clinic.arff" not in server.requests
    server.fault = "504"
    assert summary().startswith("clinic: 45 rows")


def test_columns_can_be_chosen(quick_server):
    assert "1 features" in summary(features=["cost"])
    assert "2 features" in summary(ignore="cost")


@pytest.mark.parametrize("fixture", ["format-1", "openml-2"])
def test_a_cached_download_of_each_format_opens(server, tmp_path, fixture):
    folder = tmp_path / "cache" / "linbandit" / "127.0.0.1"
    folder.mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "fixtures" / fixture / "openml-61.npz", folder / "61.npz")
    assert summary().startswith("clinic: 60 rows, 3 features, 3 classes in 'outcome'")
    assert server.requests == []


def test_the_clients_dict_of_settings_need_not_have_the_server_or_the_key(quick_server, monkeypatch):
    settings = {"cachedir": openml.config.get_config_as_dict()["cachedir"]}
    monkeypatch.setattr(openml.config, "get_config_as_dict", lambda: settings)
    assert summary().startswith("clinic: 60 rows")
