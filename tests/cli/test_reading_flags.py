import json

from tests.support import data_path, run_cli


def test_reading_flags_reach_the_reader(tmp_path):
    clean = data_path("swiss_rainfall.csv")
    text = clean.read_text().replace(",", ":").replace("rainfall", "Niederschlagshöhe")
    (tmp_path / "rain.txt").write_text(text + "999:0:0:-9999\n", encoding="cp850")
    flags = ["--delimiter", ":", "--encoding", "cp850", "--missing", "-9999", "--json"]
    odd = run_cli("variogram", tmp_path / "rain.txt", "niederschlagshöhe", *flags)
    plain = run_cli("variogram", clean, "rainfall", "--json")
    assert json.loads(odd.stdout)["bins"] == json.loads(plain.stdout)["bins"]
    assert "row 100" in odd.stderr


def test_a_missing_formula_lists_the_columns():
    done = run_cli("variogram", data_path("swiss_rainfall.csv"))
    assert (done.returncode, done.stdout) == (2, "")
    assert "id, x, y, rainfall" in done.stderr
