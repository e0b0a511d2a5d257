import pytest

from halobpm import InputError
from halobpm._support.atomic import atomic_output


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
