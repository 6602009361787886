"""The data sets that ship with the package."""

from importlib.resources import files

import pandas as pd

from jaxgeo.core.errors import check_choice


def example(name: str) -> pd.DataFrame:
    """A bundled data set, `"swiss_rainfall"` or `"meuse"`, as a new data frame.

    `swiss_rainfall` has 100 gauges, with rainfall in tenths of a millimetre. `meuse` has heavy
    metals, in mg/kg, in 155 samples of flood-plain soil. Coordinates are in metres.
    """
    check_choice("example", name, ("meuse", "swiss_rainfall"))
    with (files("jaxgeo") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
