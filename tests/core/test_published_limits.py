import numpy as np
import pytest

from halobpm import InputError
from halobpm.io.published import read_limit
from support import optional

NAN = np.nan
TWO_BANDS = """# m_a [eV]  g [GeV^-1]
2.30e-5 {top}
2.30e-5 3e-14
2.31e-5 2e-14
2.31e-5 {top}

2.40e-5\t{top}
2.40e-5, 4e-14  # A comment.
2.41e-5 5e-14
2.41e-5 {top}
"""


@pytest.mark.parametrize("top", ["1", "1e0", "1e10", "1e-4", "1e-10", "1e-13", "inf", "nan"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_closing_rows_of_any_height_separate_the_bands(top, encoding):
    limit = read_limit(TWO_BANDS.format(top=top).replace("\n", "\r\n").encode(encoding), "two.txt")
    assert limit.name == "two.txt"
    np.testing.assert_array_equal(limit.mass_ev, [2.30e-5, 2.31e-5, NAN, 2.40e-5, 2.41e-5])
    np.testing.assert_array_equal(limit.g_agg_per_gev, [3e-14, 2e-14, NAN, 4e-14, 5e-14])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        # Read off a plot, so that the walls lean and their tops differ.
        (
            "1.00 1.1e-10;1.01 3e-14;1.1 2e-14;1.11 9e-11;1.3 1e-10;1.31 4e-14;1.4 5e-14;1.41 1.2e-10",
            [3e-14, 2e-14, NAN, 4e-14, 5e-14],
        ),
        ("1e-9 6e-11;1e-2 6e-11;1 2e-10;100 1e-7", [6e-11, 6e-11, 2e-10, 1e-7]),
        ("1 1;1 1e-14;2 1e-14;2 5e-12;3 5e-12;3 1e-14;4 1e-14;4 1", [1e-14] * 2 + [5e-12] * 2 + [1e-14] * 2),
        ("1 3e-14", [3e-14]),
    ],
    ids=["digitized", "steep", "high step", "one row"],
)
def test_only_closing_rows_are_removed(rows, expected):
    limit = read_limit(rows.replace(";", "\n").encode(), "limit.txt")
    np.testing.assert_array_equal(limit.g_agg_per_gev, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"# \xb5eV\n1e-5 2e-14\n1e-5 oops\n", r"bad.txt, line 3: '1e-5 oops' is not two numbers"),
        (b"1e-5 2e-14 7\n", "line 1: .* is not two numbers"),
        (b"1,5e-5 2,0e-14\n", "line 1: .* is not two numbers"),
        (b"1e-5 2e-14\n-4.6 -13.7\n", "line 2: .* is out of range"),
        (b"nan 2e-14\n", "line 1: .* is out of range"),
        (b"# Only a comment.\n", "there are no rows"),
        (b"1e-5 1\n2e-5 2.4\n", "every row only closes a band"),
        (b"\x89PNG\0\0", "not a text file"),
    ],
)
def test_bad_files_are_refused_with_the_place(content, message):
    with pytest.raises(InputError, match=message):
        read_limit(content, "bad.txt")


@pytest.mark.parametrize(("name", "closing_rows"), [("haystac-phase1.txt", 0), ("quax-2023.txt", 2)])
def test_published_files_lose_their_closing_rows_and_no_others(name, closing_rows):
    path = optional(f"real/limits/{name}")
    rows, limit = np.loadtxt(path), read_limit(path.read_bytes(), name)
    assert len(limit.mass_ev) == len(rows) - closing_rows
    np.testing.assert_array_equal(np.c_[limit.mass_ev, limit.g_agg_per_gev], rows[rows[:, 1] < 1])
