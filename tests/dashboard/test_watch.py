import itertools
import os

import pytest

from halobpm import InputError, Run, Settings, write_run
from halobpm_dashboard.catalog import sources
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.catalog.watch import Follower
from halobpm_dashboard.choices.resets import Choices

HEADER = "frequency_hz,excess,sensitivity\n"


def table(*excesses):
    return HEADER + "".join(f"{1e9 + 1e3 * row},{x},0.85\n" for row, x in enumerate(excesses))


def following(path):
    """Returns a function that lets some seconds pass, and gives the run that a page would then show."""
    catalog, clock = Catalog([str(path)], Choices(Settings())), itertools.count()
    catalog.follower = Follower(catalog)
    catalog.check()

    def after(seconds):
        for _ in range(seconds):
            catalog.follower.poll(next(clock))
        return catalog.open(path.name)

    return after


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_grows_byte_by_byte_only_ever_shows_whole_rows(tmp_path, encoding):
    path, content = tmp_path / "run.csv", table(0.5, 1.25, -2.75).encode(encoding)
    start = len(table(0.5).encode(encoding))
    path.write_bytes(content[:start])
    after, seen = following(path), set()
    for size in range(start, len(content) + 1):
        path.write_bytes(content[:size])
        run = after(1).run
        assert set(run.sensitivity) == {0.85}
        seen.add(tuple(run.excess))
    assert seen == {(0.5,), (0.5, 1.25), (0.5, 1.25, -2.75)}


def test_a_rewritten_file_is_taken_up_only_when_it_is_whole_and_at_rest(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text(table(1, 2, 3))
    after = following(path)
    for half_written, seconds in (("", 9), (table(1, 2), 9), (table(4, 5)[:-2], 9), (table(4, 5, 6), 1)):
        path.write_text(half_written)
        source = after(seconds)
        assert list(source.run.excess) == [1, 2, 3]
        assert "last good version" in source.live.problem
    assert list(after(3).run.excess) == [4, 5, 6]

    path.write_text(table(4, 5, 6, "oops"))
    assert "run.csv, line 5" in after(1).live.problem
    path.unlink()
    assert list(after(1).run.excess) == [4, 5, 6]
    path.write_text(table(4, 5, 6, 7))
    assert (after(1).live.amount, after(1).live.problem) == ("4 rows", "")


def test_a_binary_file_that_is_cut_short_keeps_the_last_good_run(tmp_path):
    path, other = tmp_path / "run.h5", tmp_path / "other.h5"
    write_run(Run([1e9], [1], 1), path)
    write_run(Run([1e9], [2], 1), other)
    after = following(path)
    path.write_bytes(other.read_bytes()[:-50])
    assert list(after(5).run.excess) == [1]
    path.write_bytes(other.read_bytes())
    assert list(after(5).run.excess) == [2]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "served").mkdir()
    for name in ("a.csv", "b.csv"):
        (folder / name).write_text(table(1))
    (tmp_path / "private.csv").write_text(table(1, 7.25))
    return folder


def served(folder, watch=True):
    catalog = Catalog([str(folder)], Choices(Settings()))
    catalog.follower = Follower(catalog) if watch else None
    catalog.check()
    return catalog


needs_links = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


@needs_links
@pytest.mark.parametrize("watch", [False, True])
def test_a_listed_file_that_becomes_a_link_out_of_the_folder_is_not_read(folder, watch):
    catalog = served(folder, watch)
    for name in ("a.csv", "b.csv"):
        (folder / name).unlink()
        (folder / name).symlink_to(folder.parent / "private.csv")
    for key, reading in (("b.csv", None), ("a.csv", {"frequency_unit": "Hz"})):
        with pytest.raises(InputError, match="no longer a file in the served folder"):
            catalog.open(key, reading)
    for now in range(5 * watch):
        catalog.follower.poll(now)
    catalog.refresh_first()
    assert list(catalog.first.run.excess) == [1]
    assert "last good version" in catalog.first.live.problem if watch else catalog.first.is_outdated()


@needs_links
def test_a_link_that_loops_stops_nothing_else(folder):
    (folder / "loop.csv").symlink_to("loop.csv")
    (folder / "inside.csv").symlink_to("b.csv")
    catalog = served(folder)
    assert catalog.keys == ["a.csv", "b.csv", "inside.csv"]
    catalog.open("b.csv")
    (folder / "a.csv").unlink()
    (folder / "a.csv").symlink_to("a.csv")
    (folder / "b.csv").write_text(table(1, 2))
    write_run(Run([1e9], [1], 1), folder / "new.h5")
    (folder / "new.h5").rename(folder / "new.nc")
    catalog.list_files()
    catalog.follower.poll(0)
    assert catalog.first.live.problem
    assert list(catalog.open("b.csv").run.excess) == [1, 2]
    assert catalog.open("new.nc").run.n_bins == 1


def test_a_look_at_a_folder_examines_only_its_new_files(folder, monkeypatch):
    catalog, examined = served(folder), []
    monkeypatch.setattr(sources, "_is_file_within_folder", lambda path: examined.append(path.name) or True)
    (folder / "c.csv").touch()
    for _ in range(3):
        catalog.list_files()
    assert examined == ["c.csv"]
