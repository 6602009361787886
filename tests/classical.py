"""Turn entries of the gstat and nlme reference files into jaxgeo's arguments."""

import numpy as np
import pytest

from tests.support import data_path, reference


def entries(file, key):
    return pytest.mark.parametrize("entry", reference(file)[key], ids=lambda entry: entry["id"])


def data_and_formula(entry):
    data = entry["data"]
    column, transform = data["column"], data["transform"]
    response = column if transform == "none" else f"{transform}({column})"
    return data_path(data["file"]), f"{response} ~ {' + '.join(entry.get('trend', ['1']))}"


def assert_close(actual, expected):
    """To a millionth of the largest expected value."""
    tolerance = 1e-6 * np.abs(expected).max()
    np.testing.assert_allclose(np.array(actual, float), expected, rtol=0, atol=tolerance)
