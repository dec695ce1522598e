import numpy as np
import pytest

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
