import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpureg import InputError
from gpureg.errors import collect_warnings
from gpureg.io.tables.csv_files import read_table, write_table

CLEAN = "subject,age,note\nMüller,61.5,a b\ns2,-1234.25,\n"


def _read(folder, content, known=("subject", "age")):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(folder / "t.csv", known)


@pytest.mark.parametrize("known", [(), ("subject", "age")])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Study 4,,\n\n" + CLEAN.replace("\n", "\n,,\n"),
        CLEAN + "Total,-1172.75,\n",
        "Study 4, site B\n" + CLEAN,
        CLEAN.replace("subject,age", "SUBJECT,Age") + "# the end\n",
        'subject,age,note\nMüller,"61,5",a b\ns2,"−1.234,25"\n',
        'subject,age,note\n"Müller",6.15E+01,"a b"\ns2,"-1,234.25",\n',
    ],
)
def test_a_spreadsheets_table_reads_as_the_clean_one(tmp_path, content, known):
    table = _read(tmp_path, content, known)
    assert table.columns == ("subject", "age", "note")
    rows = [(row.text("subject"), row.number("age"), row.text("note")) for row in table.rows]
    assert rows == [("Müller", 61.5, "a b"), ("s2", -1234.25, "")]


def test_a_guessed_code_page_is_announced(tmp_path):
    with collect_warnings() as warnings:
        _read(tmp_path, CLEAN.encode("cp1252"))
    assert "Windows-1252" in warnings[0]


@pytest.mark.parametrize(
    ("content", "expected"),
    [("age\n1.234\n", 1.234), ("age;b\n1,234;x\n", 1.234), ('age,b\n"1,234","0,5"\n', 1.234)],
)
def test_three_decimals_follow_the_tables_own_mark(tmp_path, content, expected):
    assert _read(tmp_path, content).rows[0].number("age") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('subject,age\n\ns1,"1,234"\n', "line 3: age is '1,234', which could be"),
        ("subject;age\ns1;1.234\ns2;0,5\n", "line 2: age is '1.234', which could be"),
        ("Title\nsubject,age\ns1,old\n", "line 3: age is 'old', which is not a number"),
        ("subject,age\ns1,nan\n", "not a number"),
        ("subject,age\ns1,1_0\n", "not a number"),
        ("subject,age\ns1,\n", "line 2: age is empty"),
        ("subject,age\ns1,61,5\n", "line 2 has 3 cells under 2"),
        ("subject,age,Age\ns1,1,2\n", "two columns named 'age'"),
        ("subject,years\ns1,1\n", "no column age: it has 'subject', 'years'"),
        ("\n,,\n", "empty"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0\0\0\xff\xfe", "not a text file"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        table = _read(tmp_path, content)
        table.require("age")
        table.rows[0].number("age")


_TEXT = st.text("=+-@'\",; \nab1脑", min_size=1).map(str.strip).filter(bool)


@given(st.lists(st.tuples(_TEXT, st.floats(allow_nan=False, allow_infinity=False)), min_size=1))
def test_written_text_is_never_a_formula_and_reads_back(tmp_path_factory, rows):
    write_table(file := tmp_path_factory.getbasetemp() / "w.csv", ["name", "value"], rows)
    with file.open(encoding="utf-8", newline="") as stream:
        for name, _ in csv.reader(stream):
            assert name[0] not in "=+-@" or name.lstrip("+-").isdigit()
    table = read_table(file, ["name", "value"])
    assert [(row.text("name"), row.number("value")) for row in table.rows] == rows
