import pytest

from jaxgeo import InputError
from jaxgeo.analyses.common.parameters import check_fixed

NAMES = ("sill", "range", "nugget", "smoothness", "angle", "ratio")


def test_values_become_floats_and_angles_wrap():
    assert check_fixed({"nugget": 0, "angle": -30}, NAMES) == {"nugget": 0.0, "angle": 150.0}
    assert check_fixed(None, NAMES) == {}


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        ({"psill": 1}, "Unknown parameter"),
        ({"df": 4}, "student-t"),
        ({"sill": 0}, "above 0"),
        ({"nugget": -1}, "0 or more"),
        ({"range": float("inf")}, "finite"),
        ({"range": "3"}, "finite number"),
        ({"ratio": 2}, "at most 1"),
        ({"smoothness": 50}, "0.1 to 20"),
        (["nugget=0"], "must map"),
    ],
)
def test_bad_values_are_refused(fix, message):
    with pytest.raises(InputError, match=message):
        check_fixed(fix, NAMES)
