"""A few numbers from each dependency's part of the package, against outside references.

`scripts/check-versions` runs these on the oldest and the newest releases that jaxgeo allows, with
no test extras installed. Keep them few.
"""

import json

import numpy as np
import pytest

import jaxgeo
from tests.classical import assert_close, data_and_formula
from tests.support import data_path, reference, run_cli
from tests.surveys import HEIGHTS, UTM, survey, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")


@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "sir", "sampler": "nuts"}, {"estimator": "sir", "precision": "float32"}],
    ids=str,
)
def test_cross_validation_matches_quadrature(options):
    case = reference("exact_cv")["swiss"]
    given = {"models": "gaussian", "priors": "paper", "fix": case["fix"], "splits": case["splits"]}
    result = jaxgeo.cv(data_path(case["data"]), case["formula"], **given, **options)
    scores = result["models"]["gaussian"]["scores"]
    errors = np.subtract(scores["log_score"]["per_split"], case["per_split"]["log_score"])
    assert abs(errors.mean()) < 0.05
    assert np.abs(errors).max() < 0.5
    assert scores["mspe"]["estimate"] == pytest.approx(np.mean(case["per_split"]["mspe"]), rel=0.03)


def test_the_likelihood_matches_nlme():
    entry = reference("likelihood")["fits"][-1]
    fitted = jaxgeo.fit(*data_and_formula(entry), method=entry["method"].lower())
    assert fitted["loglik"] == pytest.approx(entry["loglik"], rel=1e-8)


def test_the_command_kriges_as_gstat_does(tmp_path):
    entry = next(e for e in reference("kriging")["kriging"] if len(e.get("trend", ())) > 1)
    model, targets = entry["model"], jaxgeo.read_table(entry["targets"])
    lines = [targets.headers, *zip(*targets.columns, strict=True)]
    (tmp_path / "at.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    fix = {"sill": model["psill"], "range": model["range"], "nugget": model["nugget"]}
    done = run_cli(
        "krige", *data_and_formula(entry), "--method=ml", f"--correlation={model['family']}",
        *(f"--fix={name}={value}" for name, value in fix.items()),
        "--at", tmp_path / "at.csv", "--out", tmp_path / "out", "--report", "--json",
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    for column in ("mean", "variance"):
        assert_close(json.loads(done.stdout)["predictions"][column], entry[column])


def test_each_reader_and_writer(tmp_path):
    import rasterio
    from arro3.core import Array, Table
    from arro3.io import write_parquet

    frame = survey()
    frame.to_excel(tmp_path / "a.xlsx")
    write_parquet(Table.from_pydict({"z": Array.from_numpy(frame.z.to_numpy())}), tmp_path / "a.pq")
    frame.loc[frame.index.repeat(500)].to_csv(tmp_path / "a.csv")
    for name, step in (("a.xlsx", 1), ("a.pq", 1), ("a.csv", 500)):
        assert jaxgeo.read_table(tmp_path / name).numbers("z")[::step].tolist() == frame.z.tolist()
    assert jaxgeo.read_table(data_path("old_workbook.xls")).numbers("zinc")[0] == 3.5

    dem = write_raster(tmp_path / "dem.tif")
    assert jaxgeo.read_table(dem).numbers("dem").tolist() == HEIGHTS.ravel().tolist()
    result = jaxgeo.krige(frame, "z", method="idw", at=dem, crs=UTM)
    result.save(tmp_path / "out")
    mean = result["predictions"]["mean"]
    with rasterio.open(tmp_path / "out" / "predictions.tif") as file:
        assert file.read(1).ravel().tolist() == mean
    points = jaxgeo.read_table(tmp_path / "out" / "predictions.gpkg")
    assert (points.numbers("mean").tolist(), points.geometry.crs) == (mean, UTM)
    assert result.to_xarray()["mean"].to_numpy().ravel().tolist() == mean
