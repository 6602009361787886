"""Delimited text, as people and their programs save it."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgeo import InputError, JaxgeoWarning, read_table
from jaxgeo.dataset.readers import limits

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

CLEAN = "x,y,élévation\n181072,333611,7.909\n181025,333558,\n181165,333537,-1234.5\n"
VALUES = {
    "x": [181072, 181025, 181165],
    "y": [333611, 333558, 333537],
    "élévation": [7.909, np.nan, -1234.5],
}
FILLED = CLEAN.replace(",\n", ",NA\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = FILLED.splitlines()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save_and_read(content, **flags):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **flags)

    return save_and_read


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("latin-1", "mac_roman", "cp850")},
    "gzip": gzip.compress(CLEAN.encode()),
    "stray byte": CLEAN.encode() + b"# \xff\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": FILLED.replace(",", "   "),
    "aligning tabs": FILLED.replace(",", "\t\t", 2).replace(",", "\t"),
    "index and an empty column": "\tnote\t"
    + "".join(
        f"{row}\t\t" * (row > 0) + line.replace(",", "\t") + "\n" for row, line in enumerate(LINES)
    ),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": FILLED.replace(",", " ").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("7.909", '"7,909"').replace("-1234.5", '"-1234,5"'),
    "thousands": EUROPEAN.replace("-1234", "−1.234").replace("181", "181\u00a0"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Meuse survey, river bank, 1993\n\n" + CLEAN,
    "padded title": "Meuse;;\n;;\n" + EUROPEAN,
    "notes with numbers": "# made 2020\n,52.1,5.3\nDatum,NAP\n" + CLEAN,
    "units": CLEAN.replace("\n", "\nm,m,(m NAP)\n", 1),
    "no units": CLEAN.replace("\n", "\n-,-,-\n", 1),
    "footer": CLEAN + "\nSource: a survey, 1993\n",
    "total": "".join(f"{a},{b}\n" for a, b in zip("sabc", LINES, strict=True)) + "Mean,1,2,3\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "delimiter after data": CLEAN.replace("\n", ",\n").replace("n,\n", "n\n"),
    "one trailing delimiter": FILLED.replace("909", "909,"),
    "write.csv": "".join(f'"{row or ""}",{line}\n' for row, line in enumerate(LINES)),
    "write.table": "".join(
        f"{row or ''} {line.replace(',', ' ')}\n" for row, line in enumerate(LINES)
    ),
    "savetxt": "# " + FILLED.replace(",", " "),
    "spelling": CLEAN.replace("x,y,élévation", '" X " ,Y, ELEVATION '),
    **{gap: CLEAN.replace(",\n", f",{gap}\n") for gap in ("NaN", "#N/A", "null", ".", "-")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(read, form):
    table = read(FORMS[form])
    for name, values in VALUES.items():
        np.testing.assert_array_equal(table.numbers(name), values)


@pytest.mark.parametrize(("name", "page"), [("wysokość", "cp1250"), ("высота", "cp1251")])
def test_other_code_pages(read, name, page):
    raw = CLEAN.replace("élévation", name).encode(page)
    assert read(raw, encoding=page).headers[2] == name
    with pytest.warns(JaxgeoWarning, match=f"--encoding {page}"):
        assert read(raw).numbers(name)[0] == 7.909


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('x,z\n1.5,"1,234"\n2,"2,500"\n', 1234, 1.234),
        ("x;z\n1;1,234\n2;2,500\n", 1234, 1.234),
        ("x;z\n1;1.234\n2;2.500\n", 1.234, 1234),
        ("x\tz\n1\t1.234\n2\t985\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_mark_is_settled_by_the_flag(read, text, point, comma):
    with pytest.raises(InputError, match=r"'1.234'.*row 0.*ambiguous.*--decimal"):
        read(text).numbers("z")
    assert read(text, decimal=".").numbers("z")[0] == point
    assert read(text, decimal=",").numbers("z")[0] == comma


def test_the_rest_of_the_table_settles_a_decimal_mark(read):
    assert read("x;z\n1,5;1,234\n2;2,500\n").numbers("z")[0] == 1.234


@pytest.mark.parametrize("cell", ["<0.5", "n.d.", "12%", "#DIV/0!", "1_000", "0x10", "1,5"])
def test_text_among_numbers_is_quoted_with_its_row(read, cell):
    table = read(f'x,y,z\n1,2,3.5\n\n4,5,"{cell}"\n7,8,9\n')
    assert table.numbers("x").tolist() == [1, 4, 7]
    with pytest.raises(InputError, match=f"row 1 has '{cell}'"):
        table.numbers("z")


def test_further_missing_values(read):
    table = read("x,z\n1,-9999.0\n2,N.D.\n3,-9999.5\n", missing=[-9999, "n.d."])
    np.testing.assert_array_equal(table.numbers("z"), [np.nan, np.nan, -9999.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y,z\n", "no rows"),
        ("x,y,z\n1,2,3\n4,5,6,5\n7,8,9\n", "Row 1 .* 4 cells under 3"),
        ("x,y,z,note\n1,2,3,\n4,5,6,5,\n7,8,9,\n", "Row 1 .* 5 cells under 4"),
        ("x,y,z\n181,2,3,5\n184,5,6,5\n", "Row 0 .* 4 cells under 3"),
        ("x y z\n1 2 3\n4 6\n7 8 9\n", "Row 1 .* write NA"),
        ('x,y,z\n1,2,3\n4,"5,6\n7,8,9\n', "quotation mark.* line 3"),
        ("<!DOCTYPE html><html>", "web page"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04 cut short", "as an Excel workbook"),
        (b"PAR1\x00\x00 cut short", "as Parquet"),
        (b"PAR1\x00\x00 damaged PAR1", "as Parquet"),
        ("x\t\ty\tz\n1\t2\t3\t\n4\t5\t6\t\n7\t8\t\t\n", "tabs may be padding"),
        ('{"type": "FeatureCollection", ', "as GeoJSON"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_short_row_is_reported(read):
    with pytest.warns(JaxgeoWarning, match="fewer cells .* row 1"):
        assert np.isnan(read("x,y,z\n1,2,3\n4,5\n7,8,9\n").numbers("z")[1])


def test_a_file_without_names_loses_no_row(read):
    with pytest.warns(JaxgeoWarning, match="V1 to V3"):
        assert read("1 2 3\n4 5 n.d.\n7 8 9\n").numbers("V1").tolist() == [1, 4, 7]


def test_a_repeated_header_hides_no_row(read):
    with pytest.warns(JaxgeoWarning, match="repeats them"):
        assert read(CLEAN + CLEAN).numbers("x").tolist() == VALUES["x"] * 2


def test_names_that_differ_only_in_case(read):
    table = read("Zn,zn,pb,pb\n1,2,3,4\n")
    assert (table.numbers("Zn")[0], table.numbers("zn")[0]) == (1, 2)
    for name in ("ZN", "pb"):
        with pytest.raises(InputError, match="ambiguous"):
            table.numbers(name)


def test_two_copies_of_a_column_are_one(read):
    assert read("x,z,z\n1,2,2\n3,4,4\n").numbers("Z").tolist() == [2, 4]


def test_bad_paths_and_flags(read, tmp_path):
    for path, message in ((tmp_path / "absent.csv", "no file"), (tmp_path, "Cannot open")):
        with pytest.raises(InputError, match=message):
            read_table(path)
    for flag in ("decimal", "encoding", "delimiter", "sheet"):
        with pytest.raises(InputError, match=flag):
            read(CLEAN, **{flag: "nonsense"})


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MOST_ROWS", "rows"), ("MOST_COLUMNS", "columns"), ("MOST_CELLS", "cells")],
)
def test_limits_on_shape(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"limit of 2 {message}"):
        read(CLEAN)


def test_the_limit_on_size_applies_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(gzip.compress(CLEAN.encode() * 100))


numbers = st.one_of(st.integers(-(10**6), 10**6), st.floats(allow_nan=False, allow_infinity=False))
labels = st.text('ab é,;"|\t', max_size=6).map(lambda text: f"s{text}s")


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    rows=st.lists(st.tuples(labels, numbers, numbers, numbers), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "A survey\n", "A survey, 1993; second visit\n\n"]),
)
def test_what_is_written_is_read_back(read, rows, delimiter, decimal, encoding, line_end, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerow(["site", "x", "y", "z"])
    writer.writerows([row[0], *(repr(v).replace(".", decimal) for v in row[1:])] for row in rows)
    table = read((title + text.getvalue()).encode(encoding))
    sites, *columns = zip(*rows, strict=True)
    assert tuple(table.labels("site")) == sites
    for name, column in zip("xyz", columns, strict=True):
        assert tuple(_numbers_asking_if_need_be(table, name, decimal)) == column


def _numbers_asking_if_need_be(table, name, decimal):
    try:
        return table.numbers(name)
    except InputError as error:
        if "ambiguous" not in str(error):
            raise
    return read_table(table, decimal=decimal).numbers(name)


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.one_of(st.binary(max_size=60), st.text('xyz012.,;"# \t\n-', max_size=60)))
def test_any_file_is_read_or_refused(read, content):
    try:
        table = read(content)
        columns = [table.numbers(header) for header in table.headers]
    except InputError:
        return
    assert all(column.shape == (len(table),) for column in columns)
