import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxgeo
from jaxgeo import InputError, JaxgeoWarning
from jaxgeo.report.plots import influence as influence_plots
from jaxgeo.report.plots import outliers as outlier_plots
from tests.support import data_path, reference, run_cli

CASE = reference("exact_cv")["swiss_leave_one_out"]
EXACT_LOG_CPO = -np.array(CASE["per_split"]["log_score"])


@cache
def swiss():
    options = {key: CASE[key] for key in ("formula", "priors", "fix")}
    return jaxgeo.outliers(data_path(CASE["data"]), **options)


def gauges(gross=None):
    """24 gauges, of which row 2 is the worse of two outliers."""
    table = pd.read_csv(data_path("swiss_outliers.csv"))
    if gross is not None:
        table.loc[7, "rainfall"] = gross
    return table.assign(station=[f"G{row}" for row in table.index])


def test_log_cpo_matches_the_exact_values_at_every_site():
    assert_allclose(swiss()["sites"]["log_cpo"], EXACT_LOG_CPO, atol=0.1)
    assert 13 in swiss()["diagnostics"]["repaired"]
    assert swiss()["notices"] == []


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_loo_agrees_with_the_exact_values(tmp_path):
    arviz = pytest.importorskip("arviz")
    swiss().save(tmp_path / "saved")
    loo = arviz.loo(jaxgeo.load(tmp_path / "saved").to_arviz(), pointwise=True)
    pointwise = (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).values
    easy = np.delete(np.arange(100), swiss()["diagnostics"]["repaired"])
    assert_allclose(pointwise[easy], EXACT_LOG_CPO[easy], atol=0.1)
    assert pointwise.sum() == pytest.approx(EXACT_LOG_CPO.sum(), abs=1)


@pytest.mark.parametrize(
    ("model", "gross"),
    [
        ("gaussian", 1e6),
        ("gaussian", -1e6),
        pytest.param("student-t", 1e6, marks=pytest.mark.long),
        pytest.param("glg", 1e6, marks=pytest.mark.long),
    ],
)
def test_a_gross_value_is_flagged_and_spoils_no_other_row(model, gross):
    result = jaxgeo.outliers(gauges(gross), "rainfall", model=model)
    sites = result.to_frame()
    assert sites.index[sites.flagged].tolist() == [7]
    assert sites.cpo_p[7] == pytest.approx(float(gross < 0), abs=1e-9)
    assert 100 < sites.predicted[7] < 400
    assert sites.drop(columns=["savage_dickey"] * (model != "glg")).notna().all(axis=None)
    assert repr(result).splitlines()[3].split()[:3] == ["G7", "7", "yes"]
    moved = jaxgeo.influence(gauges(gross), "rainfall", model=model, max_holdout=4)
    assert moved.to_frame().kl.idxmax() == 7
    assert np.isfinite(moved["sites"]["kl"] + moved["selection"]["kl_total"]).all()


def test_order_units_and_dropped_rows_change_only_labels_and_units():
    plain = jaxgeo.outliers(gauges(), "rainfall").to_frame().set_index("name")
    table = gauges().assign(rainfall=lambda t: t.rainfall / 254 + 3)[::-1]
    table = pd.concat([table[:1].assign(rainfall=np.nan), table])
    with pytest.warns(JaxgeoWarning, match="row 0"):
        result = jaxgeo.outliers(table, "rainfall")
    assert result["sites"]["row"] == list(range(1, 25))
    assert 22 in result["diagnostics"]["repaired"]
    other = result.to_frame().set_index("name").loc[plain.index]
    assert_allclose(other.residual, plain.residual, atol=1e-3)
    assert_allclose(other.log_cpo - np.log(254), plain.log_cpo, atol=0.1)
    assert_allclose(other.ratio_ordinate, plain.ratio_ordinate, atol=0.05)
    with pytest.raises(InputError, match="did not use row 0"):
        result.pairs([0, 1])


def test_sites_left_unrepaired_are_named():
    with pytest.warns(JaxgeoWarning, match="rows 7 are unreliable.*--max-repairs"):
        result = jaxgeo.outliers(gauges(1e6), "rainfall", max_repairs=0)
    assert result["diagnostics"]["unreliable"] == [7]
    assert result["sites"]["flagged"][7]


@pytest.mark.filterwarnings("ignore:.*unreliable")
def test_vecchia_gives_all_that_needs_no_matrix():
    """With every earlier site a neighbour, the approximation is exact."""
    exact = jaxgeo.outliers(gauges(), "rainfall").to_frame()
    options = {"approximation": "vecchia:23", "max_repairs": 0, "draws": 500}
    with pytest.warns(JaxgeoWarning, match="no symmetric root"):
        result = jaxgeo.outliers(gauges(), "rainfall", **options)
    sound = result.to_frame().drop(result["diagnostics"]["unreliable"])
    assert len(sound) > 18
    assert_allclose(sound.log_cpo, exact.log_cpo[sound.index], atol=0.1)
    assert result["sites"]["flagged"] == exact.flagged.tolist()
    assert (set(result["sites"]["residual"]), result["pairs"]) == ({None}, None)
    assert "G2" in repr(result)
    with pytest.warns(JaxgeoWarning, match="No training set"):
        moved = jaxgeo.influence(gauges(), "rainfall", **options)
    assert (moved.to_frame().kl.idxmax(), moved["selection"]["row"]) == (2, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_holdout": 23}, "from 0 to 22"),
        ({"max_holdout": "most"}, "--max-holdout"),
        ({"max_holdout": 3, "approximation": "vecchia"}, "needs the exact covariance"),
        ({"groups": [[1, 99]]}, "names row 99"),
        ({"groups": [1, 2]}, "not a list"),
        ({"groups": [list(range(23))]}, "fewer than 2"),
        ({"max_repairs": -1}, "max_repairs"),
        ({"model": "cauchy"}, "Unknown model"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxgeo.influence(gauges(), "rainfall", **options)


def test_plots_name_the_suspects_and_show_the_curve(tmp_path):
    for command in ("outliers", "influence"):
        getattr(jaxgeo, command)(gauges(), "rainfall").save(tmp_path / command)
    found, moved = jaxgeo.load(tmp_path / "outliers"), jaxgeo.load(tmp_path / "influence")
    for plot, result in (
        (outlier_plots.plot_map, found),
        (outlier_plots.plot_residuals, found),
        (influence_plots.plot_map, moved),
    ):
        assert plot(result, Figure().add_subplot()).texts[0].get_text() == "G2"
    curve = influence_plots.plot_curve(moved, Figure().add_subplot()).lines[0]
    assert_allclose(curve.get_ydata(), moved["selection"]["kl_total"])
    with pytest.raises(InputError, match="Only the glg model"):
        outlier_plots.plot_inflation(found)


def test_the_commands_print_the_documented_json():
    given = (data_path("swiss_outliers.csv"), "rainfall", "--json")
    sites = json.loads(run_cli("outliers", *given).stdout)["sites"]
    assert {"row", "residual", "p_outlier", "concordance", "log_cpo", "cpo_p"} < sites.keys()
    assert (sites["savage_dickey"], sites["flagged"].index(True)) == ([None] * 24, 2)
    moved = json.loads(run_cli("influence", *given, "--group", "2", "--max-holdout", "25%").stdout)
    kl, path = moved["sites"]["kl"], moved["selection"]
    assert (len(path["row"]), path["row"][0], path["kl"][0]) == (6, np.argmin(kl), min(kl))
    assert moved["groups"]["kl"] == pytest.approx([kl[2]], abs=0.15)
    refused = run_cli("influence", *given, "--group", "2;3")
    assert (refused.returncode, refused.stdout) == (2, "")
