import pytest

from jaxgeo.core.numerics.precision import using_precision
from jaxgeo.runtime.cache import keep_compilations

keep_compilations()


@pytest.fixture(autouse=True)
def float64():
    with using_precision("float64"):
        yield
