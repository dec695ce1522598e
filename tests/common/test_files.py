import os
import subprocess
import sys
import time
from subprocess import PIPE

import numpy as np
import pytest

from bandit_common.files import Format, replacing, write_bytes

FORMAT = Format("test archive", 1)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:  # noqa: PT012
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("flip", [1, 57, "truncate"])
def test_damage_at_any_byte_gives_an_error_or_the_same_content(tmp_path, flip):
    path = tmp_path / "archive"
    FORMAT.write(path, {"key": 7}, {"numbers": np.arange(50.0)})
    whole = path.read_bytes()
    for position, byte in enumerate(whole):
        rest = b"" if flip == "truncate" else bytes([byte ^ flip]) + whole[position + 1 :]
        path.write_bytes(whole[:position] + rest)
        try:
            header, arrays = FORMAT.read(path)
        except ValueError as error:
            assert str(path) in str(error)  # noqa: PT017
        else:
            assert (header["key"], arrays["numbers"].tolist()) == (7, list(range(50)))


WRITER = """
import sys, pathlib
from bandit_common.files import replacing
with replacing(pathlib.Path(sys.argv[1])) as file:
    file.write(b"slow"), print(flush=True), sys.stdin.read()
"""


def test_a_write_clears_the_drafts_of_dead_writers_and_of_no_others(tmp_path):
    def writer():
        process = subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "file"], stdin=PIPE, stdout=PIPE)
        process.stdout.readline()
        return process

    for name, age in ((".0123456789abcdef.tmp", 7200), (".fedcba9876543210.tmp", 0), ("mine.tmp", 7200)):
        (tmp_path / name).touch(), os.utime(tmp_path / name, (time.time() - age,) * 2)
    with writer() as live:
        for _ in range(3):
            with writer() as doomed:
                doomed.kill()
        assert len(list(tmp_path.glob("*.tmp"))) == 4  # Each cleared the one before.
        write_bytes(tmp_path / "file", b"quick")
        assert len(list(tmp_path.glob("*.tmp"))) == 3
    assert (live.returncode, (tmp_path / "file").read_text()) == (0, "slow")
    assert {path.name for path in tmp_path.iterdir()} == {"file", ".fedcba9876543210.tmp", "mine.tmp"}


@pytest.mark.parametrize("fault", [SystemError("AST constructor recursion depth mismatch"), MemoryError()])
def test_a_sound_file_is_never_called_damaged(fault, tmp_path, monkeypatch):
    FORMAT.write(tmp_path / "file", {}, {"ones": np.ones(3)})
    usual, faults = np.lib.format.read_array, [fault]

    def read_array(*arguments, **keywords):
        array = usual(*arguments, **keywords)
        if faults:
            raise faults.pop()
        return array

    monkeypatch.setattr(np.lib.format, "read_array", read_array)
    if isinstance(fault, MemoryError):
        with pytest.raises(MemoryError):
            FORMAT.read(tmp_path / "file")
    assert FORMAT.read(tmp_path / "file")[1]["ones"].tolist() == [1, 1, 1]
