import pytest

from jaxgeo.runtime.cache import keep_compilations
from jaxgeo.runtime.precision import using_precision

keep_compilations()


@pytest.fixture(autouse=True)
def float64():
    with using_precision("float64"):
        yield
