"""Rows and values that are not data."""

import numpy as np
import pandas as pd
import pytest

from jaxgeo import InputError, read_table
from jaxgeo.dataset.prepare import prepare, prepare_sites
from tests.surveys import noticed, on_the_globe, survey

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

PLANE = survey()
NUMBERS = PLANE.drop(columns="site")


def summaries(**statistics):
    rows = [{"site": label, **NUMBERS.agg(how).round(3)} for label, how in statistics.items()]
    return pd.DataFrame(rows)


SUMMARISED = {
    "below": [PLANE, summaries(Mean="mean", Total="sum", SD="std")],
    "short words": [PLANE, summaries(Min="min", Max="max", n="count", SD="std")],
    "phrases": [PLANE, summaries(**{"Std. dev.": "std", "Mean (n=36)": "mean"})],
    "another language": [PLANE, summaries(Keskiarvo="mean", Yhteensä="sum")],
    "no labels": [PLANE, summaries(**{"": "mean"})],
    "above": [summaries(Average="mean"), PLANE],
    "between": [PLANE[:20], summaries(**{"North subtotal": "sum"}), PLANE[20:]],
    "describe": [PLANE, NUMBERS.describe().reset_index(names="site")],
}


@pytest.mark.parametrize("kind", SUMMARISED)
@pytest.mark.parametrize("form", ["frame", "csv", "labels last"])
def test_summary_rows_are_no_sites(kind, form, tmp_path):
    source = frame = pd.concat(SUMMARISED[kind])
    if form != "frame":
        source = tmp_path / "a.csv"
        frame.iloc[:, :: -1 if form == "labels last" else 1].to_csv(source, index=False)
    data, said = noticed(prepare, source, "z")
    np.testing.assert_array_equal(data.y, PLANE.z)
    assert "Skipped" in said or "summaries" in said


@pytest.mark.parametrize(
    "labels",
    [["dissolved", "total"] * 18, [*PLANE.site[:-1], "SD"], ["good", "poor", "average"] * 12],
)
def test_classes_and_states_are_no_summaries(labels, tmp_path):
    PLANE.assign(site=labels).to_csv(tmp_path / "a.csv", index=False)
    data, said = noticed(prepare, tmp_path / "a.csv", "z")
    assert (len(data.y), said) == (36, "")


def test_a_remark_is_no_summary():
    notes = np.where(PLANE.index % 35 == 0, "Mean of two cores", "")
    assert len(prepare(PLANE.assign(note=notes), "z").y) == 36


def test_a_grid_keeps_its_origin_its_corner_and_its_centre():
    x, y = np.mgrid[:5, :5].reshape(2, -1)
    for order in (np.arange(25), np.r_[:12, 13:25, 12]):
        frame = pd.DataFrame({"x": x, "y": y, "z": x + y}).iloc[order]
        data, said = noticed(prepare, frame, "z")
        assert (len(data.y), said) == (25, "")


@pytest.mark.parametrize("frame", [NUMBERS, on_the_globe()])
def test_a_site_at_the_origin_or_far_away(frame):
    frame = frame.copy()
    frame.iloc[20, :2] = 0
    for data, said in (noticed(prepare, frame, "z"), noticed(prepare_sites, frame)):
        assert data.rows.tolist() == [*range(20), *range(21, 36)]
        assert "(0, 0), in row 20" in said
    assert len(data.locate(frame).rows) == 36
    frame.iloc[20, :2] = frame.iloc[21, :2] * np.array([-1, 1])
    assert "position in row 20" in noticed(prepare, frame, "z")[1]


@pytest.mark.parametrize("code", ["-999.9", "-9999.99", "-3.4028235e38", "-3.40282e38", "1e20"])
@pytest.mark.parametrize("as_text", [False, True])
def test_codes_in_float32(code, as_text):
    z = np.where(PLANE.index == 4, float(code), PLANE.z).astype(np.float32)
    z = np.where(np.abs(z) > 1e38, np.finfo(np.float32).min, z)
    frame = PLANE.assign(z=[f"{value:.9g}" for value in z] if as_text else z)
    advised = noticed(prepare, frame, "z")[1].split("--missing=")[1].rstrip(".")
    for missing in (code, advised):
        assert prepare(read_table(frame, missing=missing), "z").rows[3:5].tolist() == [3, 5]


@pytest.mark.parametrize(
    "form", ["%b %d, %Y", "%B %Y", "%b-%y", "%a, %d %b %Y", "%A %B %d %Y", "%a %d/%m/%Y", "%F"]
)
def test_dates_are_not_classes(form):
    dates = pd.date_range("2021-03-01", periods=6, freq="40D").strftime(form).repeat(6)
    with pytest.raises(InputError, match=r"C\(date\)"):
        prepare(PLANE.assign(date=dates), "z ~ date")
    assert len(prepare(PLANE.assign(date=dates), "z ~ C(date)").terms) == 6


@pytest.mark.parametrize("classes", [["March", "May"], ["Marsh 1", "Marsh 2"]])
def test_months_and_plots_are(classes):
    assert len(prepare(PLANE.assign(kind=classes * 18), "z ~ kind").terms) == 2
