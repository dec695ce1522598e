"""No key or password reaches a message or a file."""

from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec
from support.commands import linbandit

from bandit_common.checks import brief
from bandit_common.redaction import redacted
from bandit_envs.sphere import SphereEnv

SECRET = "hunter2hunter2"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_kept(outcome):
    assert SECRET not in outcome.out + outcome.err
    assert not [path for path in Path().rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


@pytest.mark.parametrize("fault", ["refused", "echo"])
@pytest.mark.slow
def test_openmls_key_and_password(capsys, server, monkeypatch, fault):
    server.fault = fault
    port = 9 if fault == "refused" else server.server_port
    monkeypatch.setattr("openml.config.server", f"http://me:{SECRET}x@127.0.0.1:{port}/api/v1/xml")
    monkeypatch.setattr("openml.config.apikey", SECRET)
    outcome = linbandit(capsys, "reproduce", "example3", "segment", "--runs=1", "--out=o")
    assert "cannot get dataset segment" in outcome.err
    assert "Left out" in Path("o/report.html").read_text()
    assert_kept(outcome)


def connected(api_key, source):
    return SphereEnv()


def test_the_arguments_of_a_users_environment(capsys, monkeypatch):
    monkeypatch.setitem(gym.registry, "Mine-v0", EnvSpec("Mine-v0", connected, max_episode_steps=5))
    options = ["--env", f"api_key=a {SECRET}", f"--env=source=db://me:{SECRET}@127.0.0.1/x", "--runs=1", "--out=o"]
    outcome = linbandit(capsys, "run", "Mine-v0", *options)
    assert outcome.code == 0
    assert "db://me:***@127.0.0.1/x" in Path("o/report.html").read_text()
    assert_kept(outcome)
    outcome = linbandit(capsys, "run", "Mine-v0", *options, "--env", "typo=1")
    assert "typo" in outcome.err
    assert_kept(outcome)


@pytest.mark.parametrize(
    "arguments",
    [
        f"https://me:{SECRET}@127.0.0.1/data.csv",
        f"https://127.0.0.1/data.csv?token={SECRET}",
        f"sphere --scheduler tcp://me:{SECRET}@127.0.0.1:9",
    ],
    ids=["password", "token", "scheduler"],
)
def test_addresses(capsys, monkeypatch, arguments):
    def refuse(address, **options):
        raise OSError(f"cannot resolve {address.partition('me:')[2]}")

    monkeypatch.setattr("distributed.Client", refuse)
    outcome = linbandit(capsys, "run", *arguments.split())
    assert outcome.code == 1
    assert_kept(outcome)


def test_a_long_address_is_not_shortened_past_recognition():
    assert "hunter" not in brief(f"https://me:{SECRET}@{'x' * 100}")


@pytest.mark.parametrize("text", ["openml:36", "tcp://127.0.0.1:8786", "max_tokens=5", "C:\\me@home\\x.csv", "a@b.org"])
def test_other_text_is_left_alone(text):
    assert redacted({"sort_key": text}) == {"sort_key": text}
