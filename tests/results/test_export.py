import csv

import pandas as pd
import pytest

from jaxgeo.results.export import write_csv


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-A1", "a\r=1", "-3.5", "Zürich"]
    frame = pd.DataFrame({"+name": pd.Categorical(names), "value": -0.1})
    write_csv(frame, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'+name", "'=1+1", "' @SUM(A1)", "'-A1", "a\r=1", "-3.5", "Zürich")
    assert set(second) == {"value", "-0.1"}


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(UnicodeError):
        write_csv(pd.DataFrame({"a": pd.Series(["\udc80"], dtype=object)}), tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
