import itertools

import pytest

from halobpm import Run, Settings, write_run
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
        assert "last good version" in source.note
    assert list(after(3).run.excess) == [4, 5, 6]

    path.write_text(table(4, 5, 6, "oops"))
    assert "run.csv, line 5" in after(1).note
    path.unlink()
    assert list(after(1).run.excess) == [4, 5, 6]
    path.write_text(table(4, 5, 6, 7))
    assert "Following" in after(1).note


def test_a_binary_file_that_is_cut_short_keeps_the_last_good_run(tmp_path):
    path, other = tmp_path / "run.h5", tmp_path / "other.h5"
    write_run(Run([1e9], [1], 1), path)
    write_run(Run([1e9], [2], 1), other)
    after = following(path)
    path.write_bytes(other.read_bytes()[:-50])
    assert list(after(5).run.excess) == [1]
    path.write_bytes(other.read_bytes())
    assert list(after(5).run.excess) == [2]
