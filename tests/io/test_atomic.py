import os

import pytest

from irs_torch.io.atomic import atomic_write, check_output


@pytest.fixture
def existing(tmp_path):
    path = tmp_path / "old.txt"
    path.write_text("old")
    return path


def write(path, text, then=lambda: None, **options):
    with atomic_write(path, **options) as temporary:
        temporary.write_text(text)
        then()


def test_creates_folders_and_a_file_with_normal_permissions(tmp_path, existing):
    path = tmp_path / "new földer" / "deep" / "out.txt"
    write(path, "new")
    assert path.read_text() == "new"
    assert list(path.parent.iterdir()) == [path]
    assert path.stat().st_mode == existing.stat().st_mode


def test_replaces_a_file_only_on_request(existing):
    with pytest.raises(ValueError, match=r"--overwrite \(overwrite=True\)"):
        write(existing, "new")
    assert existing.read_text() == "old"
    write(existing, "new", overwrite=True)
    assert existing.read_text() == "new"


def test_keeps_a_file_that_appeared_meanwhile(tmp_path):
    path = tmp_path / "out.txt"
    with pytest.raises(ValueError, match="exists"):
        write(path, "mine", then=lambda: path.write_text("theirs"))
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), ValueError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(existing, failure, raised):
    def fail():
        raise failure

    with pytest.raises(raised):
        write(existing, "new", then=fail, overwrite=True)
    assert list(existing.parent.iterdir()) == [existing]
    assert existing.read_text() == "old"


def test_writes_through_a_symbolic_link(tmp_path, existing):
    link = tmp_path / "link.txt"
    link.symlink_to(existing)
    write(link, "new", overwrite=True)
    assert link.is_symlink()
    assert existing.read_text() == "new"


@pytest.mark.parametrize("make_link", [os.symlink, os.link])
def test_never_overwrites_an_input(tmp_path, existing, make_link):
    make_link(existing, tmp_path / "link.txt")
    for path in (existing, tmp_path / "link.txt", tmp_path / "absent" / ".." / "old.txt"):
        with pytest.raises(ValueError, match="is an input"):
            check_output(path, overwrite=True, inputs=[tmp_path / "absent.txt", existing])


def test_refuses_places_that_cannot_hold_a_file(tmp_path, existing, monkeypatch):
    with pytest.raises(ValueError, match="is a folder"):
        check_output(tmp_path, overwrite=True)
    with pytest.raises(ValueError, match="is not a folder"):
        check_output(existing / "out.txt")
    monkeypatch.setattr(os, "access", lambda *_: False)  # modes do not bind the superuser
    with pytest.raises(ValueError, match="no permission"):
        check_output(tmp_path / "new" / "out.txt")
    with pytest.raises(ValueError, match="read-only"):
        check_output(existing, overwrite=True)
