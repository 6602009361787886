"""A long file takes the compiled parser, and must read exactly as a short one would."""

import pickle

import numpy as np
import pytest

from jaxgeo import InputError, read_table
from jaxgeo.dataset.readers import delimited
from jaxgeo.dataset.readers.long_text import LongText
from tests.surveys import noticed

RNG = np.random.default_rng(0)
ROWS = [
    f"{row:05},{RNG.random():.17g},{RNG.integers(900, 2000)},{RNG.normal(20, 5):.2f},"
    f"{RNG.uniform(1, 9):.3f},{'ab'[row % 2]}"
    for row in range(2100)
]
HEADER = "id,x,y,z,w,kind\n"
PLAIN = HEADER + "\n".join(ROWS) + "\n"


def with_row(row):
    return PLAIN.replace(ROWS[1200], row)


QUICK = {
    "plain": PLAIN,
    "title and total": "A survey\n\n" + PLAIN + "Total,1,2,3,4,\nSource: made up",
    "European": PLAIN.replace(",", ";").replace(".", ","),
    "spaces": PLAIN.replace(",", "  "),
    "tabs and CRLF": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "padded": PLAIN.replace(",", " , "),
    "gaps and codes": with_row("NA,,-9999.0,n.d.,NaN,None"),
    "quoted": with_row('"a ""b""","0.5","1,200.5",2,"1,234","c, d"'),
    "text": with_row("1,<0.5,1.022,1_0,TRUE,é\u2028"),
    "infinite": with_row("1,inf,-Infinity,1e999,+1,a"),
    "a point among commas": with_row("1,2,1_022,3_5,4,a").translate(str.maketrans(",._", ";,.")),
}
CAREFUL = {
    "short row": with_row("1,2,3"),
    "long row": with_row("1,2,3,4,5,6,7"),
    "joined": with_row(HEADER.strip()),
    "comment": with_row("# a,b,c,d,e,f"),
    "empty row": with_row(",,,,,"),
    "blank line": with_row(""),
    "two lines": with_row('1,2,3,4,5,"a\nb"'),
    "open quote": with_row('1,2,3,4,5,"a'),
    "spaced quote": with_row('1,2,3,4,5, "a"'),
}


def contents(path, **options):
    try:
        table = read_table(path, **options)
    except InputError as error:
        return str(error), False
    found = {}
    for name in table.headers:
        try:
            numbers = table.numbers(name).tobytes()
        except InputError as error:
            numbers = str(error)
        found[name] = numbers, list(table.labels(name)), table.holds_classes(name)
    assert list(pickle.loads(pickle.dumps(table)).labels("kind")) == found["kind"][1]
    return found, isinstance(table.columns[0], LongText)


@pytest.mark.parametrize("form", QUICK | CAREFUL)
def test_the_two_ways_agree(form, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text((QUICK | CAREFUL)[form], "utf-8")
    for options in ({}, {"missing": [-9999, "n.d."]}) if "codes" in form else ({},):
        monkeypatch.setattr(delimited, "LONG", 10**9)
        (expected, _), warned = noticed(contents, path, **options)
        monkeypatch.setattr(delimited, "LONG", 0)
        assert noticed(contents, path, **options) == ((expected, form in QUICK), warned)
