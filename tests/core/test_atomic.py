import os
import signal
import stat
import sys
from functools import partial
from unittest.mock import Mock

import pytest

from halobpm import InputError
from halobpm.common.atomic_output import atomic_output, reserve_output, sparing_inputs

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / "result.csv"
    target.write_text("old")

    def write_half():
        with atomic_output(target) as draft:
            draft.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.csv", "old")]


def test_a_folder_appears_whole_and_is_never_replaced(tmp_path):
    with atomic_output(tmp_path / "out") as draft:
        draft.mkdir()
        (draft / "a").write_text("a")
        assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="already holds files"), atomic_output(tmp_path / "out"):
        pass
    assert (tmp_path / "out" / "a").read_text() == "a"


def test_a_missing_folder_is_named(tmp_path):
    with (
        pytest.raises(InputError, match=r"nowhere.x: cannot be written"),
        atomic_output(tmp_path / "nowhere/x"),
    ):
        pass


def replace(target):
    with atomic_output(target) as draft:
        draft.write_text("new")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path, mode):
    (target := tmp_path / "result").touch()
    target.chmod(mode)
    (link := tmp_path / "link").symlink_to(target)
    replace(link)
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode), link.is_symlink()) == ("new", mode, True)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("may_chown", [True, False])
def test_a_groups_rights_never_pass_to_another_group(tmp_path, monkeypatch, may_chown):
    (target := tmp_path / "result").touch()
    target.chmod(0o664)
    os.chown(target, 1234, 5678)
    if not may_chown:
        monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    replace(target)
    status = target.stat()
    expected = (1234, 5678, 0o664) if may_chown else (0, os.getegid(), 0o644)
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == expected


def test_a_write_protected_file_is_refused(tmp_path, monkeypatch):
    (target := tmp_path / "result").write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root may write to anything.
    with pytest.raises(InputError, match="result is write-protected"):
        replace(target)
    assert target.read_text() == "old"


@posix
@pytest.mark.parametrize(("platform", "is_private"), [("linux", True), ("win32", False)])
def test_the_draft_is_private_except_where_the_output_would_inherit_that(
    tmp_path, monkeypatch, platform, is_private
):
    (ordinary := tmp_path / "ordinary").mkdir()
    monkeypatch.setattr(sys, "platform", platform)
    with atomic_output(tmp_path / "result") as draft:
        draft.touch()
        assert stat.S_IMODE(draft.parent.stat().st_mode) == (
            0o700 if is_private else ordinary.stat().st_mode & 0o7777
        )


@pytest.fixture
def on_ctrl_c():
    before = signal.getsignal(signal.SIGINT)
    yield partial(signal.signal, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_within_a_destructor_is_not_lost(tmp_path, on_ctrl_c):
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def write():
        with atomic_output(tmp_path / "result") as draft:
            draft.write_text("new")
            Interrupted()

    on_ctrl_c(signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert (list(tmp_path.iterdir()), signal.getsignal(signal.SIGINT)) == ([], signal.default_int_handler)


def test_a_programs_own_handler_may_let_the_write_finish(tmp_path, on_ctrl_c):
    on_ctrl_c(handler := Mock())
    with atomic_output(tmp_path / "result") as draft:
        signal.raise_signal(signal.SIGINT)
        draft.write_text("new")
    assert (handler.call_count, (tmp_path / "result").read_text()) == (1, "new")


def test_two_outputs_need_two_paths(tmp_path):
    with sparing_inputs():
        reserve_output(tmp_path / "result")
        with pytest.raises(InputError, match="given for two outputs"):
            reserve_output(tmp_path / ".." / tmp_path.name / "result")
