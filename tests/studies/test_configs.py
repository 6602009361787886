import re
import tomllib

import pytest

import jaxgeo
from jaxgeo.studies.config import read_config
from jaxgeo.studies.design import Design
from tests.study_support import TINY, write_config
from tests.support import ROOT, data_path


def design(overrides=None, text=TINY):
    return Design.of(read_config(tomllib.loads(text), overrides))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("format", 2),
        ("replicates", 0),
        ("replicate", 3),
        ("seed", 1.5),
        ("scenarios.field.n", "many"),
        ("scenarios.field.rnage", 0.1),
        ("scenarios.field.range", [0.1, -1]),
        ("scenarios.field.range", [0.1, 0.1]),
        ("scenarios.field.range", []),
        ("scenarios.field.sill", float("nan")),
        ("scenarios.field.df", 3),
        ("scenarios.field.outliers", 13),
        ("scenarios.field.outliers_at", "north"),
        ("scenarios.field.beta", "1,2"),
        ("scenarios.field.shift", "6-8"),
        ("analyses.cv.command", "krige"),
        ("analyses.cv.estimator", ["sir", "sri"]),
        ("analyses.cv.models", "gausian"),
        ("analyses.cv.holdout", 12),
        ("analyses.cv.holdout", [[1, 2]]),
        ("analyses.cv.draws", 1.5),
        ("analyses.cv.priors", "paper:0"),
        ("analyses.cv.seed", 1),
        ("analyses.cv.fix.sil", 1),
        ("analyses.cv.formula", "z ~ depth"),
        ("analyses.cv.formula", 3),
        ("analyses.cv.scenarios", "meadow"),
        ("analyses.cv.for.gig.draws", 50),
        ("analyses.anisotropy", "no"),
        ("analyses.split", 5),
        ("contrasts.model", "glg"),
        ("contrasts.range", 0.1),
    ],
)
def test_a_bad_value_is_refused_by_its_key_before_any_work(tmp_path, key, value):
    with pytest.raises(jaxgeo.InputError, match=re.escape(key)):
        jaxgeo.study(write_config(tmp_path), out=tmp_path / "out", set={key: value})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = ", "not valid TOML"),
        (TINY.replace("format = 1", ""), "format = 1"),
        ("format = 1\n[analyses.cv]", r"\[scenarios.NAME\]"),
        (TINY.replace("n = 12", ""), "scenarios.field: Give n"),
        (TINY.replace("n = 12", 'n = 12\nfield = "glg"'), "scenarios.field.mixing"),
    ],
)
def test_an_incomplete_file_says_what_it_lacks(tmp_path, text, message):
    with pytest.raises(jaxgeo.InputError, match=message):
        jaxgeo.study(write_config(tmp_path, text), dry_run=True)


def test_setting_a_key_of_a_table_that_does_not_exist_is_refused():
    with pytest.raises(
        jaxgeo.InputError, match=r"analyses\.vc\. Did you mean|analyses\.vc\. Choose"
    ):
        design({"analyses.vc.splits": 2})


def test_setting_a_shared_key_reaches_every_table_and_later_settings_win():
    text = TINY + "[analyses.other]\nsplits = 9"
    splits = design({"analyses.splits": 7, "analyses.other.splits": 3}, text).analyses
    assert [analysis.options["splits"] for analysis in splits] == [7, 3]


def test_each_model_gets_its_own_keys_and_only_the_parameters_that_it_has():
    changes = {"models": ["gaussian", "student-t"], "fix.df": 3, "for.student-t.replicates": 1}
    cells = list(design({f"analyses.cv.{key}": value for key, value in changes.items()}).cells())
    found = [(cell.analysis.models, cell.replicate, "fix.df" in cell.options) for cell in cells]
    assert sorted(set(found)) == [
        ("gaussian", 0, False), ("gaussian", 1, False), ("student-t", 0, True)
    ]  # fmt: skip


@pytest.mark.parametrize("key", ["analyses.fix.df", "analyses.for.glg.draws"])
def test_a_key_for_models_that_are_left_out_draws_a_warning(key):
    with pytest.warns(jaxgeo.JaxgeoWarning, match=f"{key} has no effect"):
        cells = design({key: 30}).cells()
    assert [cell.id for cell in cells] == [cell.id for cell in design().cells()]


def test_a_cell_is_known_by_what_it_computes():
    ids = {cell.id for cell in design().cells()}
    assert len(ids) == 4
    respelt = TINY.replace("scenarios.field", "scenarios.meadow").replace("0.1, 0.4", "0.4, 0.1")
    assert {cell.id for cell in design({"scenarios.sill": 1}, respelt).cells()} == ids
    assert {cell.id for cell in design({"replicates": 3}).cells()} > ids
    for change in ({"seed": 1}, {"scenarios.sill": 2}, {"analyses.draws": 101}):
        assert not {cell.id for cell in design(change).cells()} & ids


def test_format_1_keeps_its_seeds_and_names():
    cell = next(design().cells())
    assert (cell.seed, cell.id) == (49946647598902, "ff767410f661b5c8")


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_the_bundled_configs_are_valid(path, tmp_path):
    overrides = {"scenarios.n": 2000} if path.stem == "large_n" else {}
    if path.stem == "rio":
        with pytest.raises(jaxgeo.InputError, match=r"--set scenarios\.rio\.data=FILE"):
            jaxgeo.study(path, dry_run=True)
        rows = data_path("swiss_outliers.csv").read_text().splitlines()[1:]
        (tmp_path / "rain.csv").write_text("\n".join(["lon,lat,rain_mm", *rows]))
        overrides = {"scenarios.rio.data": str(tmp_path / "rain.csv")}
    result = jaxgeo.study(path, dry_run=True, set=overrides)
    assert result.to_frame()["cells"].sum() == result["cells"]["total"] >= 6


def test_no_two_settings_share_their_labels(tmp_path):
    """Or a summary would take them for replicates of each other."""
    paths = [tmp_path / name / "wells.csv" for name in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text("x,y,z\n1,2,3")
    text = f"{TINY}\n[scenarios.mine]\ndata = {[path.as_posix() for path in paths]}"
    made = design({"analyses.models": ["gaussian", "student-t"], "analyses.fix.df": [3, 5]}, text)
    labels = [tuple(map(cell.labels().get, made.columns)) for cell in made.first_cells()]
    assert len(set(labels)) == len(labels) == 16
