"""Arrays in each container and orientation: the right table, or an error that names the doubt."""

import numpy as np
import pandas as pd
import pytest
import shapely
from sklearn.model_selection import KFold, StratifiedKFold

from jaxgeo import InputError
from jaxgeo.analyses.cv.given_draws import given_chains
from jaxgeo.analyses.cv.splitting import make_splits
from jaxgeo.dataset.prepare import prepare
from tests.surveys import noticed, on_the_globe, survey

pytestmark = pytest.mark.filterwarnings("ignore::jaxgeo.JaxgeoWarning")

FRAME = survey()[["x", "y", "z"]]
X, Y, Z = FRAME.to_numpy().T
XY = np.column_stack([X, Y])
DATA = prepare(FRAME, "z")
MASKED = np.ma.array(np.where(FRAME.index < 4, 50, Z), mask=FRAME.index < 4)


@pytest.mark.parametrize(
    "source",
    [
        (X, Y, Z, Z**2),
        [X.tolist(), Y.tolist(), Z.tolist()],
        np.array([X, Y, Z]),
        (XY, Z),
        (XY.T, Z[:, None]),
        (X[:, None], Y[:, None], Z[:, None]),
        (FRAME[["x", "y"]], FRAME.z),
        (FRAME.x, FRAME.y, FRAME.z),
        tuple(a.reshape(18, 2) for a in (X, Y, Z)),
        {name: a.reshape(18, 2) for name, a in zip("xyz", (X, Y, Z), strict=True)},
        {"coords": XY.T, "z": Z[None]},
        {"coords": FRAME[["y", "x"]], "z": Z},
        FRAME.to_dict(),
        list(zip(X, Y, Z, strict=True)),
        list(FRAME[["z", "y", "x"]].itertuples()),
        [row for _, row in FRAME.iterrows()],
        FRAME.to_xarray(),
    ],
)
def test_data(source):
    data = prepare(source, "z")
    np.testing.assert_array_equal(np.c_[data.coords, data.y], FRAME)


@pytest.mark.parametrize(
    "source",
    [
        (X, Y, MASKED),
        [X, Y, list(MASKED)],
        (XY, MASKED),
        {"x": X, "y": Y, "z": list(MASKED)},
        np.ma.array([X, Y, MASKED]),
        list(np.ma.column_stack([XY, MASKED])),
        list(zip(X, Y, MASKED, strict=True)),
        [{"x": x, "y": y, "z": z} for x, y, z in zip(X, Y, MASKED, strict=True)],
        np.ma.array(FRAME.to_records(index=False), mask=[(0, 0, m) for m in MASKED.mask]),
    ],
)
def test_masks(source):
    np.testing.assert_array_equal(prepare(source, "z").y, Z[4:])


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    "build",
    [
        lambda xy: xy,
        lambda xy: xy.T.copy() if len(xy) != 2 else xy,
        lambda xy: xy.tolist(),
        lambda xy: list(xy),
        lambda xy: list(map(tuple, xy)),
        lambda xy: tuple(xy.T),
        lambda xy: tuple(xy.T.tolist()),
        lambda xy: list(xy.T),
        lambda xy: xy.T.tolist() if len(xy) != 2 else xy,
        lambda xy: tuple(map(pd.Series, xy.T)),
        lambda xy: list(shapely.points(xy)),
    ],
)
def test_targets_are_right_or_called_ambiguous(build, m):
    try:
        outcome = DATA.targets(build(XY[:m])).coords.tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == XY[:m].tolist() or (m in (2, 3) and "ambiguous" in outcome)


def test_a_mesh_a_point_and_a_transect():
    mesh = np.meshgrid(X[:2], Y[:3])
    expected = np.column_stack([axis.ravel() for axis in mesh])
    for source in (mesh, dict(zip("xy", mesh, strict=True)), expected.T):
        np.testing.assert_array_equal(DATA.targets(source).coords, expected)
    for source in ((X[0], Y[0]), {"x": X[0], "y": Y[0]}, FRAME.iloc[0], shapely.Point(XY[0])):
        np.testing.assert_array_equal(DATA.targets(source).coords, XY[:1])
    assert DATA.targets({"x": X[:3], "y": 7}).coords[:, 1].tolist() == [7, 7, 7]


def test_series_in_different_orders():
    shuffled = FRAME.z.sort_values()
    for source in ({"x": FRAME.x, "y": FRAME.y, "z": shuffled}, (FRAME.x, FRAME.y, shuffled)):
        with pytest.raises(InputError, match="by label or by position"):
            prepare(source, "z")
    moved = FRAME.z.set_axis(FRAME.index + 100)
    assert "paired by position" in noticed(prepare, (FRAME.x, FRAME.y, moved), "z")[1]


def test_series_of_degrees_keep_their_meaning():
    globe = on_the_globe()
    data = prepare((globe.lat, globe.lon, globe.z), "z")
    assert data.geographic
    np.testing.assert_array_equal(data.coords, globe[["lon", "lat"]])


def test_a_wide_array():
    with pytest.raises(InputError, match="ambiguous"):
        prepare(np.array([X, Y, Z, Z**2, Z**3]), "z")


def test_splits_as_labels_masks_and_pairs():
    reversed_ = FRAME[::-1]
    for splits in ([reversed_.index[:3]], [Z > 24]):
        with pytest.raises(InputError, match="ambiguous"):
            make_splits(prepare(reversed_, "z"), splits=splits)
    assert make_splits(DATA, splits=np.array([[1.0, 5.0]]))[0].held_out[0].tolist() == [1, 5]
    made, _ = make_splits(DATA, splits=list(KFold(3).split(XY)))
    assert made.held_out[1].tolist() == list(range(12, 24))


def test_a_stratified_splitter_follows_the_strata_and_not_a_whole_response():
    data = prepare(FRAME.assign(z=(Z > 23) * 1, zone=FRAME.index < 5), "z")
    made, _ = make_splits(data, splits=StratifiedKFold(5), strata="zone")
    assert [(fold < 5).sum() for fold in made.held_out] == [1] * 5


def test_draws_in_a_frame():
    frame = pd.DataFrame({".chain": [1, 2] * 100, ".draw": range(200), "a": np.arange(200.0)})
    (draws,) = given_chains(frame, None).draws.values()
    np.testing.assert_array_equal(draws, np.r_[0:200:2, 1:200:2])


def test_masked_draws():
    with pytest.raises(InputError, match="masked"):
        given_chains({"a": np.ma.masked_less(np.arange(200.0), 3)}, None)
