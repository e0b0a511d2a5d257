import numpy as np
import pytest

from halobpm import InputError, read_run

HEADER = "frequency_hz,excess,sensitivity"


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_run(path, **layout)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_table_with_everything(read, encoding, newline):
    lines = [
        "# simulated, with η = 1",
        "",
        "Veto, scan ,note,sensitivity,excess,frequency_hz",
        '0,"a, b",#1,0.5,0.1234567890123456789,10353305989.583',
        "  # a comment",
        ",,,,,",
        "TRUE,c,,NaN,,2e9",
    ]
    run = read(newline.join(lines).encode(encoding))
    assert run.frequency_hz.tolist() == [10353305989.583, 2e9]
    assert run.excess[0] == 0.1234567890123456789
    assert np.isnan([run.excess[1], run.sensitivity[1]]).all()
    assert (run.scans, run.veto.tolist(), run.simulated, run.name) == (("a, b", "c"), [0, 1], True, "run.csv")


def test_defaults(read):
    run = read(f"# simulated: no\n{HEADER}\n1,2,3\n")
    assert (run.scans, run.veto.any(), run.simulated) == (("1",), False, False)


def test_another_layout(read):
    columns = {"frequency": "f", "excess": "x", "sensitivity": "mu"}
    run = read("f,x,mu\n4.1,2,0.9409\n", columns=columns, frequency_unit="GHz", sensitivity_at="KSVZ")
    assert (run.frequency_hz[0], run.sensitivity[0]) == pytest.approx((4.1e9, 1))


@pytest.mark.parametrize(("name", "hz"), [("f (MHz)", 1e6), ("nu_ghz", 1e9), ("mass [µeV]", 241.7989242e6)])
def test_a_unit_in_the_header(read, name, hz):
    run = read(f"{name},excess,sensitivity\n1,0,1\n", columns={"frequency": name})
    assert run.frequency_hz[0] == pytest.approx(hz)


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("# c\nfrequency_hz,excess\n1,2", {}, "line 2: the column 'sensitivity' is missing.*--column sens"),
        (f"{HEADER}\n1,0,1\n\n# c\n2,abc,1", {}, "line 5: the excess 'abc' is not a number"),
        (f"{HEADER}\n1,1_5,1", {}, "line 2: the excess '1_5' is not a number"),
        (f"{HEADER}\n1,0,1\n# c\n2,0,1\n1,0,1", {}, "line 2 and line 5: duplicate frequency 1 Hz"),
        (f"{HEADER}\n1,0,1\n2,0,-0.5", {}, "line 3: the sensitivity -0.5 is negative"),
        (f"{HEADER}\n1,inf,1", {}, "line 2: the excess inf is infinite"),
        (f"{HEADER}\n,0,1", {}, "line 2: the frequency is missing"),
        (f"{HEADER}\n1,0,1\n2,0", {}, "line 3: there are 2 values, but the header has 3"),
        (f"{HEADER}\n1,0,5,1", {}, "line 2: there are 4 values"),
        (f'{HEADER}\n1,"0,1', {}, "line 2: the quotation marks"),
        (f"{HEADER},veto\n1,0,1,maybe", {}, "line 2: the veto 'maybe'"),
        (f"{HEADER},scan\n1,0,1,1\n2,0,1,", {}, "line 3: the scan label is missing"),
        (f"{HEADER},excess\n1,0,1,5", {}, "line 1: 2 columns could hold the excess"),
        (f"{HEADER}\n", {}, "no rows"),
        ("", {}, "empty"),
        (HEADER.replace(",", ";"), {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", {}, "not a text file"),
        ("f,excess,sensitivity\n1,0,1", {"columns": {"frequency": "f"}}, "line 1: .*--frequency-unit"),
        (f"{HEADER}\n1,0,1", {"frequency_unit": "GHz"}, "says Hz, but the unit was given as GHz"),
        (f"{HEADER}\n1,0,1", {"columns": {"veto": "bad"}}, "'bad' is missing"),
        (f"{HEADER}\n1,0,1", {"columns": {"excess": "excess", "veto": "excess"}}, "two roles"),
    ],
)
def test_bad_files_name_the_file_and_the_place(read, content, layout, message):
    with pytest.raises(InputError, match=rf"run\.csv.*{message}"):
        read(content, **layout)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read_run(tmp_path / "absent.csv")
