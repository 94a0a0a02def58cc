import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gaborcl._errors import InputError
from gaborcl._io.text import read_table, read_text


def table_of(folder, text):
    (folder / "table.txt").write_bytes(text.encode())
    return read_table(folder / "table.txt")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(f"unit: µK{end}café{end}".encode(encoding))
    assert read_text(tmp_path / "a") == "unit: µK\ncafé\n"


def test_gzip(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"text"))
    assert read_text(tmp_path / "a") == "text"


def test_unreadable_files(tmp_path):
    (tmp_path / "binary").write_bytes(b"PK\x03\x04\0\0\xff")
    for name, cause in {"binary": "not a text", "absent": "not exist", "": "be read"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "# l TT\n2 1016.5\n3 -0.25\n",
        "   l    TT\n 2  0.10165D+04\n 3 -2.5d-1",
        "Best fit of 2018\n\n#  1:l  2:TT\n#\n2 1016.5 # low\n\n# note\n3 −0.25\n",
        "l,TT\n2,1016.5\n3,-0.25\n,\n",
        "l, TT\n2, 1016.5\n3, -0.25\n",
        "l,note,TT\n2,low,1016.5\n3,,-0.25\n",
        "l,TT,,\n2,1016.5,,\n3,-0.25,,\n",
        "l,TT\n2,1016.5,\n3,-0.25,\n",
        '"l","TT"\n"2","1,016.5"\n"3","-0.25"\n',
        ",l,TT\n0,2,1016.5\n1,3,-0.25\n",
        "sep=;\nl;TT\n2;1016,5\n3;-0,25\n",
        "l\tTT\n2\t1016,5\n3\t-0,25\n",
        "l TT\n2 1016,5\n3 -0,25\n",
        "l\tTT\n2\t\t1016.5\n3\t-0.25\n",
        "l\tTT\n2\t\t1016.5\n3\t\t-0.25\n",
        "# l TT\n# units: uK^2\n# fsky: 0.4\n2 1016.5\n3 -0.25\n",
        "# columns: l TT\n2 1016.5\n3 -0.25\n",
        "# l TT [uK^2]\n2 1016.5\n3 -0.25\n",
    ],
)
def test_forms_of_one_table(tmp_path, text):
    table = table_of(tmp_path, text)
    assert table.values.tolist() == [[2, 3], [1016.5, -0.25]]
    assert table.names == ["l", "TT"]


def test_units_empty_cells_and_long_fortran_exponents(tmp_path):
    table = table_of(tmp_path, "l,B (none),C [K^2]\n2,,0.5-101\n3,1,0.5+101\n")
    assert table.units == ["", "none", "K^2"]
    np.testing.assert_array_equal(table.values[1:], [[np.nan, 1], [0.5e-101, 0.5e101]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("l TT\n", "no rows"),
        ("2 1.0 5\n3 2.0\n", "line 2: 2 columns"),
        ("2 1.o\n3 2.0\n", "line 1.*'1.o'"),
        ("2,1.0\n3,#DIV/0!\n", "line 2.*'#DIV/0!'"),
        ("l,a,b\n#DIV/0!,1.5,2.5\n3,1.0,2.0\n", "line 2.*'#DIV/0!'"),
        ("l,a,b\n2 (low),1.5,2.5\n3,1.0,2.0\n", r"line 2.*'2 \(low\)'"),
        ("2 1.0\n3 *****\n", "line 2"),
        ("2;1,016\n3;963\n", "line 1.*'1,016'"),
        ("2;1.5\n3;2,5\n", "line 2.*'2,5'"),
    ],
)
def test_faults_name_the_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(tmp_path, text)


@given(
    values=arrays(float, st.tuples(st.integers(1, 5), st.integers(1, 4))),
    delimiter=st.sampled_from([" ", "\t", ",", ", ", ";"]),
)
def test_reads_what_numpy_writes(tmp_path_factory, values, delimiter):
    path = tmp_path_factory.getbasetemp() / "savetxt.txt"
    np.savetxt(path, values, delimiter=delimiter)
    np.testing.assert_array_equal(read_table(path).values, values.T)
