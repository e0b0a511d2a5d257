"""Text against Python's own `float`, and plain rows against the same rows once they are tidied."""

import hashlib
import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest

from halobpm import InputError, read_run
from halobpm.io import text as _text
from halobpm.io.formats.opening import read_table


def hard_numbers():
    """Doubles of every size, and decimals within a hair of halfway between two."""
    rng = random.Random(0)
    doubles = [
        struct.unpack("d", struct.pack("Q", rng.randrange(1 << 52, 0x7FE << 52)))[0] for _ in range(2000)
    ]
    doubles += [rng.gauss(0, 1) for _ in range(2000)] + [5.6e9 + rng.random() for _ in range(1000)]
    texts = ["-0.0", "5.", ".5", "9007199254740993", "1E23", "2.2250738585072014e-308", "0" * 40 + "1.5"]
    with localcontext(prec=800):
        for double in doubles:
            halfway = (Decimal(double) + Decimal(np.nextafter(double, np.inf))) / 2
            texts += [repr(double), f"{double:.18e}", f"{halfway:.25e}", f"{halfway:e}"]
    return texts


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", " .", "\t,"])
@pytest.mark.parametrize("comment", ["", "# a remark\n"], ids=["plain", "tidied"])
def test_every_number_is_rounded_as_python_does(tmp_path, delimiter, mark, comment):
    texts = ["0.25", *hard_numbers()]
    rows = "".join(f"1{delimiter}{text.replace('.', mark)}\n" for text in texts)
    (path := tmp_path / "numbers.txt").write_text(f"note{delimiter}x\n{rows}{comment}")
    (values,) = read_table(path).numbers("x")
    assert values.tobytes() == np.array([float(text) for text in texts]).tobytes()


@pytest.mark.parametrize("cell", ['"1"2', '"1', '1"2"'])
def test_quotation_marks_within_a_number_are_refused(tmp_path, cell):
    (path := tmp_path / "run.csv").write_text(f"f_Hz,eta,x\n1,1,0\n2,1,{cell}\n")
    with pytest.raises(InputError, match="line 3"):
        read_run(path)


ODD_CELLS = [
    *("", " ", "nan", "NA", "-", "#N/A", "inf", "+1", "1e", "1e999", "1e-999", "1D2", "1.5d-1", "1.5-100"),
    *(
        "0x1",
        "0X1F",
        "1_0",
        "1 2",
        "1.2.3",
        "1,5",
        "1.5",
        "01",
        "1.0",
        "300",
        "2",
        "true",
        "d",
        "e",
        "µ",
        "\xa01",
    ),
    *('"1"', '"', ' "a"', '"a\n#b"', "#", "a#", "\0", "\r", "\t1", "1\t", "nan(1)", "1f", "−1"),
    *('""', '"NA"', "NAN", "NAB", '"1" ', '" 1 "', '"1"2', '1"2"', '"a""b"', '"a,b;c d"', '"#"', "1.000000"),
]
ODD_LINES = ["", " ", "\r", "# note", " # note", '# "', "#\r1", "# f_Hz x eta", ",,,,,", "1", "#N/A"]


def spoiled_table(rng):
    delimiter, mark = rng.choice([",.", ";,", ";.", " .", " ,", "\t.", "|."])
    names = ["f_Hz", "x", "eta", *rng.sample(["scan", "veto", "note"], rng.randrange(4))]
    rng.shuffle(names)
    exponent, padding = rng.choice("eeeD"), rng.choice(["", "", " "])
    quoted, zeros = rng.choice([[], [], ["scan", "note"], names]), rng.choice(["", "0000"])

    def cell(name, row):
        number = 1000.5 + row if name == "f_Hz" else rng.random()
        text = {"scan": f"{1 + row // 20}{zeros}", "veto": rng.choice("0001"), "note": "a_note"}.get(name)
        text = text or f"{number:.6e}".replace(".", mark).replace("e", exponent)
        return f'"{text}"' if name in quoted else text

    rows = [[cell(name, row) for name in names] for row in range(32)]
    for _ in range(rng.randrange(3)):
        row = rng.choice(rows[24:])
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    lines = [(delimiter + padding).join(cells) for cells in [names, *rows]]
    for _ in range(rng.randrange(3)):
        lines.insert(rng.randrange(25, len(lines) + 1), rng.choice(ODD_LINES))
    line_end = rng.choice(["\n", "\r\n"])
    return (line_end.join(lines) + rng.choice(["", line_end])).encode()


def outcome(path):
    try:
        run = read_run(path)
    except InputError as error:
        return str(error)
    numbers = repr([run.frequency_hz.tolist(), run.excess.tolist(), run.sensitivity.tolist()])
    return numbers, run.scan.tolist(), run.veto.tolist(), run.provenance["reading"]


@pytest.mark.slow
def test_spoiled_tables_give_the_same_run_or_message_when_all_rows_are_tidied(tmp_path, monkeypatch):
    path, n_read = tmp_path / "run.txt", 0
    for seed in range(600):
        path.write_bytes(content := spoiled_table(random.Random(seed)))
        with monkeypatch.context() as patch:
            patch.setattr(_text, "_parse_plain", lambda *_: None)
            expected = outcome(path)
        assert outcome(path) == expected, content
        n_read += not isinstance(expected, str)
    assert 150 < n_read < 450


def test_the_first_two_duplicates_among_shuffled_rows_are_named(tmp_path):
    frequencies = np.random.default_rng(0).permutation(5000) + 1
    frequencies[[4000, 20, 700, 3000]] = 9999
    (path := tmp_path / "run.csv").write_text("f_Hz,x,eta\n" + "".join(f"{f},0,1\n" for f in frequencies))
    with pytest.raises(InputError, match="line 22 and line 702: duplicate frequency 9999 Hz"):
        read_run(path)


def test_a_large_file_whose_rows_get_shorter_is_read_and_hashed_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "PIECE_BYTES", 100_000)
    rows = (
        f"{n + 1},{n % 7},1,{'ab'[n >= 150_000]},{'long note ' * 50 * (n < 5000)}\n" for n in range(200_000)
    )
    (path := tmp_path / "run.csv").write_text("f_Hz,x,eta,scan,note\n" + "".join(rows))
    run = read_run(path)
    assert np.array_equal(run.excess, np.arange(200_000) % 7)
    assert run.scan.tolist() == ["a"] * 150_000 + ["b"] * 50_000
    assert run.provenance["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("end", ["\r", "\r\r\n", "\r# a comment\r"])
def test_line_ends_may_change_far_down_a_file(tmp_path, monkeypatch, end):
    monkeypatch.setattr("halobpm.io.text._HEAD_BYTES", 5000)
    rows = [f"{5_600_000_000 + row},{row},1" for row in range(3000)]
    head, tail = (
        "\r\n".join(["frequency_hz,excess,sensitivity", *rows[:2000], ""]),
        end.join([*rows[2000:], ""]),
    )
    (tmp_path / "run.csv").write_bytes((head + tail).encode())
    assert read_run(tmp_path / "run.csv").excess.tolist() == list(range(3000))
