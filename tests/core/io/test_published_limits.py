import gzip
import io

import numpy as np
import pandas as pd
import pytest

from halobpm import InputError
from halobpm.io.published import PublishedLimit, PublishedMixing, read_published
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
    limit = read_published(TWO_BANDS.format(top=top).replace("\n", "\r\n").encode(encoding), "two.txt")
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
        ("2 1;2 3e-14;2.05 4e-14;2.1 3e-14;2.1004 5e-11;2.1004 1", [3e-14, 4e-14, 3e-14]),
        ("3 2e-12;3.01 3e-12;3.011 1e-10;3.1 1e-10;3.1 2e-12;3.11 3e-12", [2e-12, 3e-12, NAN, 2e-12, 3e-12]),
        (
            "3 1;3 2e-12;3.01 3e-12;3.011 1e-10;3.1 1.1e-10;3.1 2e-12;3.11 3e-12;3.11 1",
            [2e-12, 3e-12, NAN, 2e-12, 3e-12],
        ),
        ("3 2e-14;3.01 3e-14;3.02 1e-10;3.03 2e-14;3.04 3e-14", [2e-14, 3e-14, 1e-10, 2e-14, 3e-14]),
        ("3 2e-14;3.01 3e-14;3.02 1e-10;3.03 1e-10;3.04 3e-14", [2e-14, 3e-14, 1e-10, 1e-10, 3e-14]),
        ("1 1;1 5e-11;1.01 5e-11;1.01 1e-14;1.02 1e-14;1.02 1", [5e-11, 5e-11, 1e-14, 1e-14]),
        ("1 2e-14;nan nan;2 3e-14", [2e-14, NAN, 3e-14]),
    ],
    ids=[
        *("digitized", "steep", "high step", "one row", "wall", "bridge", "bridge between ones"),
        *("narrow peak", "peak of two rows", "weak first window", "empty row"),
    ],
)
def test_only_closing_rows_are_removed(rows, expected):
    limit = read_published(rows.replace(";", "\n").encode(), "limit.txt")
    np.testing.assert_array_equal(limit.g_agg_per_gev, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"# \xb5eV\n1e-5 2e-14\n1e-5 oops\n", r"bad.txt, line 3: the coupling 'oops' is not a number"),
        (b"1e-5 oops\n2e-5 2e-14\n3e-5 2e-14\n", r"line 1: '1e-5 oops' is not two numbers"),
        (b"1e-5 1.1e-5 2e-14\n", "looks like another mass"),
        (
            b"mass limit low median\n2e-5 2e-5 3e-14 4e-14\n",
            "Which column holds the limit, of 'low', 'median'",
        ),
        (b"6 3e-44\n30 5e-47\n1000 9e-46\n", "too small for a coupling"),
        (b"3e-14 2.3e-5\n5e-14 2.4e-5\n3.5e-14 2.5e-5\n", "columns seem to be swapped"),
        (b"1 2e-12\n3e-11 2e-12\n4e-11 3e-12\n1 3e-12\n", "columns seem to be swapped"),
        (b"m [eV],g\n1e-5,\n2e-5,\n", "the column 'g' is empty"),
        (b"1e-5\n2e-5\n", "a mass and a coupling were not found"),
        (b"1e-5 2e-14\n-4.6 -13.7\n", "line 2: .* are out of range"),
        (b"x,y\n-4.7,-13.3\n-4.6,-13.3\n", "look like logarithms"),
        (
            b"Expected,,Observed,\nX,Y,X,Y\n2e-5,2e-14,2e-5,5e-14\n3e-5,2e-14,3e-5,5e-14\n",
            "Which is the limit",
        ),
        (b"m [eV],g\n2e-5,2e-14\n\nm [eV],g\n2e-5,5e-14\n", "tables on lines 1, 4. Which is the limit"),
        (b"f_Hz,x,sensitivity\n5e9,0.01,0.02\n", "this is a run"),
        (b"mass,chi\neV,W\n2e-5,2e-14\n", "neither g_aγγ"),
        (b"time,limit\n2e-5,2e-14\n", "a mass and a coupling were not found"),
        (b"nan 2e-14\n", "line 1: .* are out of range"),
        (b"# Only a comment.\n", "there are no rows"),
        (b"1e-5 1\n2e-5 2.4\n", "every row only closes a band"),
        (b"\x89PNG\0\0", "not a text file"),
    ],
)
def test_bad_files_are_refused_with_the_place(content, message):
    with pytest.raises(InputError, match=message):
        read_published(content, "bad.txt")


@pytest.mark.parametrize(("name", "closing_rows"), [("haystac-phase1.txt", 0), ("quax-2023.txt", 2)])
def test_published_files_lose_their_closing_rows_and_no_others(name, closing_rows):
    path = optional(f"real/limits/{name}")
    rows, limit = np.loadtxt(path), read_published(path.read_bytes(), name)
    assert len(limit.mass_ev) == len(rows) - closing_rows
    np.testing.assert_array_equal(np.c_[limit.mass_ev, limit.g_agg_per_gev], rows[rows[:, 1] < 1])


ROWS = "2.3e-5 2e-14\n2.4e-5 3e-14\n"


def assert_is_the_example(limit):
    np.testing.assert_allclose(limit.mass_ev, [2.3e-5, 2.4e-5], rtol=1e-6)
    values = limit.mixing if isinstance(limit, PublishedMixing) else limit.g_agg_per_gev
    np.testing.assert_allclose(values, [2e-14, 3e-14], rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        ",m [eV],g [GeV^-1]\n0,2.3e-5,2e-14\n1,2.4e-5,3e-14\n",
        "1 2.3e-5 2e-14\n2 2.4e-5 3e-14\n",
        "An experiment, 2021\narXiv 2101.00001\n" + ROWS,
        "2021 run\n" + ROWS,
        "# Low mass\n" + ROWS,
        "# Phys Rev\n" + ROWS,
        "Simulated cavity search\n\n\n" + ROWS,
        "# Simulated 2031 (DFSZ run)\n" + ROWS,
        "# Simulated 2031 (DFSZ run)\n# mass [eV] photon coupling [GeV^-1]\n" + ROWS,
        "# cavity frequency GHz, limit\n5.561375,2e-14\n5.803174,3e-14\n",
        "# Neutron stars\n" + ROWS,
        "# Photon-ALP mixing in clusters, g < 1e-10 GeV^-1\n" + ROWS,
        "# mass [eV] photon coupling [/GeV], for 0.45 GeV/cm3\n" + ROWS,
        "x,y\n2.3e-5,2e-14\n2.4e-5,3e-14\n",
        "mass coupling\n" + ROWS,
        "2.3e-5 2e-14 7\n2.4e-5 3e-14 8\n",
        "2,3e-5;2,0e-14\n2,4e-5;3,0e-14\n",
        "g_err [1/GeV],g [1/GeV],mass [µeV]\n1e-15,2e-14,23\n1e-15,3e-14,24\n",
        "mass,coupling\nueV,GeV^-1\n23,2e-14\n24,3e-14\n",
        "Frequency (GHz),g_agg (10^-14 GeV^-1)\n5.561375,2\n5.803174,3\n",
        "$m_a$ [$\\mu$eV],$|g_{a\\gamma\\gamma}|$ [TeV$^{-1}$]\n23,2e-11\n24,3e-11\n",
        "# m_a [GeV] axion photon coupling [GeV⁻¹]\n# From figure\n2.3e-14 2e-14\n2.4e-14 3e-14\n",
        "# Column 1: mass in keV\n# Column 2: coupling (1/eV)\n2.3e-8 2e-23\n2.4e-8 3e-23\n",
        "mass_neV,g_agg_per_gev\n23000,2e-14\n24000,3e-14\n",
        "m [10^-6 eV/c^2],g\n23,2e-14\n24,3e-14\n",
    ],
)
def test_titles_headers_units_and_further_columns(text):
    assert_is_the_example(read_published(text.encode(), "limit.txt"))


@pytest.mark.parametrize("method", ["to_excel", "to_parquet", "to_csv"])
def test_a_limit_comes_in_the_formats_of_a_run(method):
    stream = io.BytesIO()
    getattr(pd.DataFrame({"m_a [eV]": [2.3e-5, 2.4e-5], "g [GeV^-1]": [2e-14, 3e-14]}), method)(stream)
    limit = read_published(gzip.compress(stream.getvalue()), "limit")
    assert_is_the_example(limit)
    assert limit.notes == ()


@pytest.mark.parametrize(
    ("head", "path"),
    [
        ("# mass [eV]  kinetic mixing\n", "a/limit.txt"),
        ("# mass [eV] kinetic mixing\n", "a/limit.txt"),
        ("# From g_agg [GeV^-1] of an axion search\nm_X [eV], chi\n", "a/limit.txt"),
        ("$m_{A'}$ [eV]\t$\\epsilon$\n", "a/limit.txt"),
        ("mass ε\n", "a/limit.txt"),
        ("# A cavity\n# Hidden-photon limit at 90%\n", "a/limit.txt"),
        ("", "a/dark_photon.txt"),
        ("", "a/DP_Example.txt"),
        ("", "DarkPhoton/Rescaled/limit.txt"),
        ("", "AxionLimits/DarkPhoton/limit.txt"),
    ],
)
def test_a_mixing_is_never_returned_as_an_axions_coupling(head, path):
    content, (folder, _, name) = (head + ROWS).encode(), path.rpartition("/")
    limit = read_published(content, name, folder=folder)
    assert isinstance(limit, PublishedMixing)
    assert_is_the_example(limit)


def test_only_a_file_that_leaves_it_open_is_assumed_to_hold_a_mixing():
    bare = read_published(ROWS.encode(), "limit.txt", assume_mixing=True)
    assert isinstance(bare, PublishedMixing)
    assert "taken to hold a mass in eV and a kinetic mixing" in bare.notes[0]
    named = f"# m_a [eV]  g_ap [GeV^-1]\n{ROWS}".encode()
    assert isinstance(read_published(named, "limit.txt", assume_mixing=True), PublishedLimit)
    both = b"mass_ev,chi,g_agg_per_gev\n1e-5,2e-15,3e-14\n"
    assert read_published(both, "limit.txt", assume_mixing=True).mixing == [2e-15]
    limit = read_published(both, "limit.txt")
    assert (limit.g_agg_per_gev, limit.notes) == (
        [3e-14],
        ("The limit is column 'g_agg_per_gev'. Not used: 'chi'.",),
    )


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("# mass [eV]  kinetic mixing * mass [eV]", "neither g_aγγ"),
        ("m [eV],epsilon^2", "neither g_aγγ"),
        ("# m_a [eV]  g_ae", "neither g_aγγ"),
        ("# m_a [eV]  1/f_a [GeV^-1]", "neither g_aγγ"),
        ("# m_a [eV]  g_an [GeV^-1]", "neither g_aγγ"),
        ("m [eV],g / KSVZ", "neither g_aγγ"),
        ("mass [GeV],upper limit [cm^2]", "neither g_aγγ"),
        ("mass [GeV],sigma_SI (pb)", "neither g_aγγ"),
        ("# mass [GeV]  cross section", "neither g_aγγ"),
        ("x,limit (cm2)", "neither g_aγγ"),
        ("Freq(MHz),Power (1e-14W)", "neither g_aγγ"),
        ("mass [eV],temperature", "neither g_aγγ"),
        ("frequency_hz x", "neither g_aγγ"),
        ("# width_GHz g", "a mass and a coupling were not found"),
        ("ma (eV), gp", "neither g_aγγ"),
        ("# Spin-independent cross-section at 90%", "another coupling"),
        ("m [eV],g [GeV^-2]", "neither g_aγγ"),
        ("# Dark photon search\n# m_a [eV]  g_ap [GeV^-1]", "both of g_aγγ and of dark photons"),
        ("# A limit on the axion-electron coupling", "another coupling"),
        ("frequency_hz excess", "this is a run"),
        ("frequency,g", "unit of 'frequency' is not clear"),
        ("mass [mev],g", "unit of .* is not clear"),
        ("mass [?eV],g", "unit of .* is not clear"),
        ("mass [kg],g", "unit of .* is not clear"),
        ("mass [eV],g x 1e14", "factor in .* is not clear"),
    ],
)
def test_other_quantities_and_unclear_units_are_refused(head, message):
    with pytest.raises(InputError, match=message):
        read_published(f"{head}\n{ROWS}".encode(), "limit.txt")


def test_a_region_whose_mass_turns_back_is_not_taken_for_swapped_columns():
    limit = read_published(b"1e3 1e-9\n1e8 1e-8\n1e3 1e-6\n", "supernova.txt")
    assert limit.mass_ev.tolist() == [1e3, 1e8, 1e3]


def test_a_mixing_is_a_limit_up_to_1():
    limit = read_published(b"# mass [eV]  kinetic mixing\n0.1 1\n0.1 0.9\n1 0.4\n10 0.6\n10 1\n", "weak.txt")
    assert limit.mixing.tolist() == [0.9, 0.4, 0.6]


@pytest.mark.parametrize("order", [1, -1])
def test_of_hepdatas_tables_the_observed_one_is_taken(order):
    head = "#: CL,,,90\nm_a [ueV],m_a [ueV] LOW,m_a [ueV] HIGH,{} g_agg [GeV^-1]\n"
    tables = [
        head.format("Expected") + "23,22.5,23.5,1e-14\n24,23.5,24.5,1e-14\n",
        head.format("Observed") + "23,22.5,23.5,2e-14\n24,23.5,24.5,3e-14\n",
    ]
    assert_is_the_example(read_published("\n".join(tables[::order]).encode(), "table.csv"))
