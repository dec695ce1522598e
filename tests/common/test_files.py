import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_common.files import Format, replacing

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


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.booleans())
def test_damage_gives_an_error_or_the_same_content(tmp_path, where, flip, truncate):
    path = tmp_path / "archive"
    FORMAT.write(path, {"key": 7}, {"numbers": np.arange(50.0)})
    content = bytearray(path.read_bytes())
    position = int(where * len(content))
    content[position] ^= flip
    path.write_bytes(content[:position] if truncate else content)
    try:
        header, arrays = FORMAT.read(path)
    except ValueError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert header["key"] == 7
        assert arrays["numbers"].tolist() == list(range(50))
