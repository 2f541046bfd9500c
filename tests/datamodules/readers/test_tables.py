import csv
import io
import subprocess
import sys

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datamodules.errors import DataError
from datamodules.readers.tables import read_table
from datamodules.readers.text import read_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(content, encoding="utf-8"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@seeded
@given(
    rows=st.lists(
        st.tuples(st.text('07NAaé한,;" ', min_size=1, max_size=6).filter(str.strip), st.integers(-(10**6), 10**6)),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t|"),
    point=st.sampled_from(".,"),
    encoding=st.sampled_from(UNICODE),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Cohort, spring; final\n\n", "sep={}\n"]),
    header=st.sampled_from([("subject", "start_seconds"), (" Subject", "START seconds ")]),
)
def test_a_table_reads_the_same_however_it_was_saved(write, rows, delimiter, point, encoding, newline, above, header):
    text = io.StringIO()
    body = [(name, f"{value / 100:.2f}".replace(".", point)) for name, value in rows]
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([header, ("", ""), *body])
    path = write((above.format(delimiter) + text.getvalue()).replace("\n", newline), encoding)
    found = [(row.text("subject"), row.number("start_seconds")) for row in read_table(path, ["subject"])]
    assert found == [(name.strip(), value / 100) for name, value in rows]


@seeded
@given(st.binary(max_size=60) | st.text('a,;"\n\t1.', max_size=40).map(str.encode))
def test_any_bytes_give_rows_or_a_refusal_that_names_the_file(write, tail):
    try:
        values = [row.number("a") for row in read_table(write(b"a,b\n" + tail), ["a"])]
    except DataError as error:
        assert "table.csv" in str(error)
    else:
        assert all(value is None or isinstance(value, float) for value in values)


def test_a_row_knows_its_place_and_its_paths(write):
    path = write("Cohort\nPath,Subject\n\neeg\\a.edf,007\n,NA\n")
    first, second = read_table(path, ["path"])
    assert (first.where, first.columns) == (f"{path}, line 4", ("path", "subject"))
    assert (first.path("path"), second.path("path")) == (path.parent / "eeg" / "a.edf", None)
    assert (first.text("subject"), second.text("subject"), first.text("site")) == ("007", "NA", "")


@pytest.mark.parametrize(("name", "encoding"), [("Müller", "cp1252"), ("정상", "cp949")])
def test_a_code_page_is_asked_for_only_where_it_matters(write, name, encoding):
    path = write(f"subject,note\ns1,{name}\n", encoding)
    (row,) = read_table(path, ["subject"])
    assert row.text("subject") == "s1"
    with pytest.raises(DataError, match=r"line 2.*data\.encoding \(--encoding\)"):
        row.text("note")
    assert read_table(path, ["note"], encoding=encoding)[0].text("note") == name
    assert read_text(write(name), encoding) == name


def test_an_unknown_code_page_is_let_through_in_comments_only(write):
    assert read_text(write("a: 1  # é\n", "cp1252"), comment="#").startswith("a: 1  #")
    with pytest.raises(DataError, match="line 2"):
        read_text(write("# é\na: '# é'\n", "cp1252"), comment="#")


def test_text_past_its_limit_or_in_no_known_encoding_is_refused(write):
    with pytest.raises(DataError, match="limit of 3 bytes"):
        read_text(write("four"), max_bytes=3)
    with pytest.raises(DataError, match="not a known encoding"):
        read_text(write("é", "cp1252"), "klingon")


@pytest.mark.parametrize(("cell", "with_comma", "with_point"), [("1,234", 1.234, 1234), ("1.234", 1234, 1.234)])
def test_a_number_with_two_readings_needs_evidence_or_a_setting(write, cell, with_comma, with_point):
    path = write(f"a;b\n{cell};x\n")
    with pytest.raises(DataError, match=rf"line 2.*{cell}.*data\.decimal"):
        read_table(path, ["a"])[0].number("a")
    assert read_table(path, ["a"], decimal=".")[0].number("a") == with_point
    assert read_table(write(f"a;b\n{cell};0,5\n"), ["a"])[0].number("a") == with_comma


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("b,c\n1,2\n", "no column named a. Line 1 has 'b', 'c'"),
        ("a,b\n1,5,2\n", "line 2 has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "line 2: a double quote"),
        ("a,A\n1,2\n", "two columns are named 'a'"),
        ("a,b\n12 s,2\n", "line 2, column a: '12 s' is not a number"),
        (b"PK\x03\x04 cut short", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(write, content, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), ["a"])[0].number("a")


def test_a_workbook_is_read_as_excel_shows_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on", "the", "cohort"])
    sheet = book.create_sheet()
    for row in (["Cohort"], [], ["Subject", "Start seconds"], [7, 1.234], ["NA", None]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "cohort.xlsx")
    rows = read_table(tmp_path / "cohort.xlsx", ["subject"], decimal=",")
    assert [(row.text("subject"), row.number("start_seconds")) for row in rows] == [("007", 1.234), ("NA", None)]


def workbook(path, *sheets):
    """Each sheet has a header and a row, and the given cells besides."""
    book = openpyxl.Workbook()
    for number, cells in enumerate(sheets):
        sheet = book.create_sheet(index=number)
        sheet.append(["subject", "label"])
        sheet.append([f"s{number}", "a"])
        for place, value in cells.items():
            sheet[place].value, sheet[place].number_format = value, "0.0"
    book.save(path)
    return path


@pytest.mark.parametrize("value", [1, "stray"])
def test_a_sheet_past_the_last_column_is_refused_before_it_is_parsed(tmp_path, monkeypatch, value):
    path = workbook(tmp_path / "a.xlsx", {"XFD300000": value})
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(DataError, match="1,024 columns"):
        read_table(path, ["subject"])


def test_a_format_or_a_later_sheet_past_the_last_column_does_no_harm(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"XFD2": None, "AMJ2": 1}, {"AMK2": 1})
    assert [row.text("subject") for row in read_table(path, ["subject"])] == ["s0"]
    for first in ({"AMK2": 1}, {f"XFD{row}": None for row in range(1, 2100)}):
        with pytest.raises(DataError, match="exceeds the limits"):
            read_table(workbook(path, first, {}), ["subject"])


def test_importing_the_readers_loads_no_heavy_library():
    code = "import sys, datamodules.readers.tables, datamodules.channels; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"mne", "scipy", "pandas", "torch", "openpyxl", "h5py"} & set(loaded)
