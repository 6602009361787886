import numpy as np
import pytest
from scipy import special

from jaxgeo import InputError
from jaxgeo.dataset.formula.transformation import Transformation
from jaxgeo.dataset.prepare import prepare

Z = np.linspace(0.3, 7, 12)


def response(text, z=Z):
    return prepare({"z": z, "w": Z**2}, text, spatial=False)


@pytest.mark.parametrize("power", [-1.5, 0, 1e-9, 0.25, 2])
def test_boxcox_is_scipys(power):
    data = response(f"boxcox(z, {power})")
    np.testing.assert_allclose(data.y, special.boxcox(Z, power))
    np.testing.assert_allclose(data.back_transform(data.y), Z)


@pytest.mark.parametrize("text", ["boxcox(z)", "boxcox(z, w)", "boxcox(z, 1, 2)"])
def test_boxcox_needs_its_power(text):
    with pytest.raises(InputError, match=r"boxcox\(COLUMN, POWER\)"):
        response(text)


@pytest.mark.parametrize(
    "text",
    [
        *("log10(1 + z)", "2 * sqrt(z) - 1", "logit(z / 10)", "3 / z", "9 - log1p(z)", "z^(1/3)"),
        *("-z^2", "exp(-z)", "boxcox(z, -0.5)", "-1 / log2(z + 2)"),
    ],
)
def test_slope_and_inverse(text):
    data = response(text)
    found = Transformation.of(data.coding.formula.response)
    slope = (response(text, Z + 1e-6).y - response(text, Z - 1e-6).y) / 2e-6
    np.testing.assert_allclose(found.apply(Z), data.y)
    np.testing.assert_allclose(found.undo(data.y), Z)
    np.testing.assert_allclose(found.log_slope(Z), np.log(np.abs(slope)), atol=1e-6)
    assert found.increasing == (slope[0] > 0)


def test_scale_takes_its_moments_from_the_data():
    data = response("scale(log(z))")
    np.testing.assert_allclose(Transformation.of(data.coding.formula.response, Z).undo(data.y), Z)


@pytest.mark.parametrize("text", ["sin(z)", "abs(z - 3)", "z / w", "z * z", "z > 2"])
def test_other_expressions_are_not_transformations(text):
    assert Transformation.of(response(text).coding.formula.response) is None
