"""Delimited text as programs and people write it."""

import os
import threading

import numpy as np
import pytest

from halobpm import InputError, LayoutError, read_run
from halobpm.io import text as _text
from halobpm.io.formats.opening import read_table

HEADER = "frequency_hz,excess,sensitivity"
ROWS = "5600000000,0.25,1.5\n5600001000.5,-2,0.125\n"
SPACED = ROWS.replace(",", " ")


@pytest.fixture(params=["whole", "in pieces"])
def read(request, tmp_path, monkeypatch):
    """However the text is cut into pieces, it must give the same rows and the same messages."""
    if request.param == "in pieces":
        monkeypatch.setattr(_text, "PIECE_BYTES", 5)

    def read(content, **layout):
        path = tmp_path / "run.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_run(path, **layout)

    return read


FORMS = {
    "spaces after commas": f"{HEADER}\n{ROWS}".replace(",", " , "),
    "bars": f"{HEADER}\n{ROWS}".replace(",", "|"),
    "quoted": '"frequency_hz", "excess", "sensitivity"\n"5600000000" ,"0.25", "1.5"\n'
    '"5600001000.5","-2",".125"',
    "titles": f"Run 7, March 2024\nOperator,A. N.\nField,8,9,10\n\n{HEADER}\n{ROWS}",
    "many titles": "".join(f"setting {n},{n}\n" for n in range(300)) + f"{HEADER}\n{ROWS}",
    "Excel's hint": "sep=;\n" + f"{HEADER}\n{ROWS}".replace(",", ";"),
    "blank rows": f"\n{HEADER}\n,,\n" + ROWS.replace("\n", "\n \n,,\n"),
    "trailing commas": f"{HEADER}\n" + ROWS.replace("\n", ",\n"),
    "trailing comma in the header": f"{HEADER},\n{ROWS}",
    "empty first column": f",{HEADER}\n,5600000000,0.25,1.5\n,5600001000.5,-2,0.125\n",
    "index called #": f"#,{HEADER}\n1,5600000000,0.25,1.5\n2,5600001000.5,-2,0.125\n",
    "R's row numbers": '"frequency_hz" "excess" "sensitivity"\n"1" 5.6e+09 0.25 1.5\n'
    '"2" 5600001000.5 -2 0.125\n',
    "comment header": f"# my third try\n# {HEADER}\n# not yet checked\n{ROWS}",
    "comment header with commas over spaces": f"# columns: f [Hz], x, eta\n{SPACED}",
    "comment header below a title": f"Grand spectrum, final, v2\n#{HEADER}\n{ROWS}",
    "MATLAB comment header": f"% by hand\n% f_Hz x eta\n{SPACED}",
    "aligned": "  Frequency (Hz)  Normalized excess  eta\n  5600000000.0    0.25   1.5 \n"
    "  5600001000.5   -2.00   0.125\n",
    "unit in brackets among spaces": f"Frequency (Hz) Excess Sensitivity\n{SPACED}",
    "aligned with tabs": "f_Hz\t\tx\teta\n5600000000\t0.25\t1.5\n5600001000.5\t-2\t0.125\n",
    "row of units": "f,x,eta\n[MHz],,\n5600,0.25,1.5\n5600.0010005,-2,0.125\n",
    "decimal commas among spaces": "f_Hz x eta\n" + SPACED.replace(".", ","),
    "thousands points": "f_Hz;x;eta\n5.600.000.000;0,25;1,5\n5.600.001.000,5;−2;0,125\n",
    "thousands commas": f'{HEADER}\n"5,600,000,000",+0.25,1.5\n"5,600,001,000.5",-2,0.125\n',
    "Fortran": "f_Hz x eta\n0.56D+10 2.5d-1 .15E+01\n0.56000010005D+10 -0.2+001 0.125\n",
    "note over two lines": f'{HEADER},note\n5600000000,0.25,1.5,"one,\ntwo"\n5600001000.5,-2,0.125,5" wide\n',
    "a longer table beside": f"{HEADER},,t\n" + ROWS.replace("\n", ",,1\n") + ",,,,3\n",
    "joined tables": f"{HEADER},scan\n5600000000,0.25,1.5,1\n{HEADER},scan\n5600001000.5,-2,0.125,1\n",
    "joined with the header in a comment": "# f_Hz x eta\n5600000000 0.25 1.5\n\n# frequency_hz excess eta\n"
    "5600001000.5 -2 0.125\n# f and x\n\n",
    "doubled carriage returns": f"{HEADER}\n{ROWS}".replace("\n", "\r\r\n"),
    "DOS": f"{HEADER}\n{ROWS}\x1a".replace("\n", "\r\n"),
    "UTF-16 without a mark": f"{HEADER}\n{ROWS}".encode("utf-16-be"),
    "UTF-32": f"{HEADER}\n{ROWS}".encode("utf-32"),
    "one Greek letter in UTF-8": f"f_Hz,x,η\n{ROWS}",
    "Shift JIS in a title": f"測定、その一\n{HEADER}\n{ROWS}".encode("shift_jis"),
    "code page": f"Température 20 °C\n{HEADER}\n{ROWS}".encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    run = read(FORMS[form])
    assert run.frequency_hz.tolist() == [5600000000, 5600001000.5]
    assert (run.excess.tolist(), run.sensitivity.tolist()) == ([0.25, -2], [1.5, 0.125])


def test_the_reading_is_told_unless_the_table_is_plain(read):
    assert read(f"# a comment\n{HEADER}\n{ROWS}").provenance["reading"] == []
    run = read("Simulated\nm (µeV);x;eta;rfi\n23,5;0,5;1;0\n".encode("cp1252"))
    assert run.simulated
    assert run.provenance["reading"] == [
        "The text is not UTF-8, and was read as Windows-1252.",
        "The columns are separated by semicolons.",
        "Numbers have a decimal comma.",
        "Skipped 1 title line above the table.",
        "The frequency is 'm (µeV)' in ueV; the excess is 'x'; the sensitivity is 'eta' as the SNR "
        "at g_γ = 1.",
        "Not used: 'rfi'.",
    ]


@pytest.mark.parametrize("header", ["", "# a,b,c\n", "a,b,c\n", f"# {HEADER}\n"])
@pytest.mark.parametrize("first_row", ["1,,", "1,NA,NA"])
def test_a_first_row_that_measured_nothing_is_no_title(read, header, first_row):
    columns = {"frequency": "1", "excess": "2", "sensitivity": "3"}
    assert read(f"{header}{first_row}\n{ROWS}3,0,1\n", columns=columns, frequency_unit="Hz").n_bins == 4


def test_labels_and_flags(read):
    run = read("f_Hz;x;eta;scan;veto\n1;0,5;NA;10,0;\n1;--;1;9,0;Yes\n2;#N/A;1;09;0\n")
    assert (run.scans, run.veto.tolist()) == (("9", "10"), [False, True, False])
    assert np.isnan([run.sensitivity[0], *run.excess[1:]]).all()
    late = "".join(f"{n},0,1,1,0\n" for n in range(1, 40)) + "1,0,1,300,\n2,0,1,b,true\n"
    run = read(f"{HEADER},scan,veto\n{late}")
    assert (run.scans, np.flatnonzero(run.veto).tolist()) == (("1", "300", "b"), [40])


def test_a_repeated_header_is_told_where_it_could_mark_a_rescan(read):
    joined = f"# {HEADER}\n{ROWS}# {HEADER}\n3,0,1\n# {HEADER}\n4,0,1\n"
    assert read(joined).provenance["reading"][1:] == [
        "The header is repeated (line 4). Without a scan column, all rows count as one scan."
    ]


@pytest.mark.parametrize("again", ["\ufefff_Hz,x,eta,scan", "f_Hz, x, eta, scan"])
def test_tables_with_a_scan_column_may_be_joined_end_to_end(read, again):
    run = read(f"f_Hz,x,eta,scan\n1,0.5,1,1\n{again}\n# simulated: true\n1,0.25,1,2\n")
    assert (run.excess.tolist(), run.simulated) == ([0.5, 0.25], True)


def test_remarks_among_the_rows_are_no_header(read):
    run = read(f"# f_Hz x eta\n{SPACED}# x and eta were recalibrated here\n# eta x 2\n3 1 2\n")
    assert run.n_bins == 3


def test_a_decimal_comma_may_first_show_far_down(read):
    rows = "".join(f"{hz};;\n" for hz in range(1, 1200))
    assert read(f"f_Hz;x;eta\n{rows}# v1.2\n1200;4,8;2,5\n").excess[-1] == 4.8


def test_a_row_that_starts_with_a_spreadsheets_empty_cell_is_no_comment(read):
    run = read("x,f_Hz,eta\n#N/A,1,1\n0.5,2,1\n#N/A means not measured\n#N/A,3,1\n")
    assert (run.frequency_hz.tolist(), np.isnan(run.excess).tolist()) == ([1, 2, 3], [True, False, True])


def test_a_file_without_a_header_is_read_by_column_numbers(read):
    with pytest.raises(LayoutError, match="which has '1', '2', '3'") as raised:
        read(SPACED)
    assert raised.value.preview == [row.split() for row in SPACED.splitlines()]
    run = read(
        f"A title\n{SPACED}", columns={"frequency": 1, "excess": "2", "sensitivity": "3"}, frequency_unit="Hz"
    )
    assert run.excess.tolist() == [0.25, -2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{HEADER}\nabc,def,1\n{ROWS}", "line 2: the frequency 'abc' is not a number"),
        (f"# {HEADER}\nabc,def,1\n{ROWS}", "line 2: the frequency 'abc' is not a number"),
        (f"f,x,eta\nGHz,abc,1\n{ROWS}", "unit of 'f' is not known"),
        (f"{HEADER}\n{ROWS}\n# c\n3,0,-1\n", "line 6: the sensitivity -1 is negative"),
        (f"{HEADER}\n{ROWS}3,0,1\n4,0\n".replace("\n", "\r\n"), "line 5: there are 2 values"),
        (f"{HEADER}\n5600000000,0,25,1,5\n5600001000,2,5,1,5\n", "line 2: there are 5 values.*decimal comma"),
        ("f_Hz x eta scan\n1 0.5 1 1\n2  1 1\n3 0.5 1 1\n", "line 3: there are 3 values.*needs to be NaN"),
        ("f_Hz;x;eta\n1,234;1;1\n", "line 2: the frequency '1,234' could hold a decimal mark or a thousands"),
        ("f_Hz;x;eta\n5.600;0,5;1,5\n", "line 2: the frequency '5.600' could hold"),
        ("f_Hz;x;eta\n1;0,5;1,5\n2;0.5;1,5\n", "line 3: the excess '0.5' does not have the decimal comma"),
        (f"{HEADER}\n{ROWS}3,1-100,1\n", "line 4: the excess '1-100' is not a number"),
        (f"{HEADER},veto\n1,0,1,0\n2,0,1,2\n", "line 3: the veto is 2"),
        (f'{HEADER},note\n1,0,1,"a\n2,0,1,b\n3,0,1,c"\n', "line 2: the quotation marks"),
        (f"{HEADER}\n{ROWS}{HEADER}\n3,0,1\n", "line 4: the frequency 'frequency_hz' is not a number"),
        (f"{HEADER}\n{ROWS}# f_Hz,eta,x\n3,1,2\n", "line 4: this second header calls column 2 'eta'"),
        (
            f"# f_Hz x eta\n{SPACED}# f_GHz x eta\n3 1 2\n",
            "line 4: this second header calls column 1 'f_GHz'",
        ),
        (f"# f_Hz x eta\n{SPACED}#f_Hz x mu_KSVZ\n3 1 2\n", "line 4: this second header calls column 3"),
        ("f_Hz,x,eta,a,b\n1,0,1,0,0\n # f_Hz,x,eta,b,a\n3,1,2,0,0\n", "line 3: this second header .* 4 'b'"),
        (f"# f_Hz x eta\n{SPACED}# f_Hz x SNR at DFSZ\n3 1 2\n", "line 4: this second header calls column 3"),
        (f"# f_Hz x eta\n{SPACED}# f_MHz delta eta\n3 1 2\n", "line 4: this second header calls column 1"),
        (f"{HEADER}\n{ROWS}#N/A,0,1\n", "line 4: the frequency is missing"),
        (f"{HEADER}\n#REF!,0,1\n{ROWS}", "line 2: the frequency '#REF!' is not a number"),
        (f"{HEADER}\n{ROWS}3,0,1\0\0\0\n", "not a text file, or it is damaged"),
        (f"{HEADER}\n{ROWS}".encode("utf-16")[:-1], "not a text file, or it is damaged"),
        (f"{ROWS}{HEADER}\n3,0,1\n", "missing from the file"),
    ],
)
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=rf"run\.txt.*{message}"):
        read(content)


def test_a_fault_far_into_a_large_file_has_its_line(tmp_path):
    lines = [HEADER, *(f"{5600000000 + n},0.123456789,1.5" for n in range(200_000))]
    lines[70_000], lines[190_000] = "# a comment", lines[10]
    path = tmp_path / "run.csv"
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 11 and line 190001: duplicate"):
        read_run(path)


def test_a_manifest_has_columns_of_text(tmp_path):
    path = tmp_path / "manifest.csv"
    path.write_text("Cool-down 2\nFile;Scan;Loaded Q\nrun 1 2.csv;a;2,5e4\n\n# left out\n007.csv;;1e4\n")
    table = read_table(path)
    assert (table.texts("file"), table.texts("scan")) == (["run 1 2.csv", "007.csv"], ["a", ""])
    assert (table.numbers("loaded_q")[0].tolist(), table.place(1)) == ([2.5e4, 1e4], "line 6")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=[f"{HEADER}\n{ROWS}"], daemon=True).start()
    assert read_run(path).n_bins == 2


def test_octaves_own_format_is_named_as_the_cause(read):
    variable = "# name: {}\n# type: matrix\n# rows: 2\n# columns: 1\n 1\n 2\n\n\n"
    with pytest.raises(LayoutError, match=r"Octave's own text format.*'-v7'"):
        read("# Created by Octave 7.3.0\n" + "".join(map(variable.format, ["f_Hz", "x", "eta"])))
