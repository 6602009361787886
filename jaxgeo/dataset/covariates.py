"""Covariates that come from rasters: the value of the cell that each site lies in."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxgeo.core.errors import InputError, notify
from jaxgeo.dataset.columns import Table
from jaxgeo.dataset.coordinates import Axes, coordinates_of
from jaxgeo.dataset.crs import crs_name, in_degrees, transform
from jaxgeo.dataset.wording import quoted

if TYPE_CHECKING:
    from jaxgeo.dataset.readers.raster import Band


def _sampled(table: Table, axes: Axes, band: "Band") -> np.ndarray:
    raster = band.raster
    if axes.system is None and raster.crs and in_degrees(raster.crs):
        raise InputError(
            f"{raster.source} is in {crs_name(raster.crs)}, and the sites state no coordinate "
            "system. Give theirs in --crs."
        )
    coords = transform(coordinates_of(table, axes.names), axes.system, raster.crs)
    return raster.sample(
        coords, band.number, in_degrees(raster.crs) if raster.crs else axes.geographic
    )


def with_covariates(table: Table, axes: Axes) -> Table:
    """The data, with a column for each of their rasters. It is empty where a raster is."""
    for band in table.bands:
        values = _sampled(table, axes.stated or axes, band)
        if np.isnan(values).all():
            raise InputError(
                f"No site lies on a cell of {band.raster.source} that has a value. Check that the "
                "raster covers the sites, and their coordinate system (--crs)."
            )
        header = next(iter(table.matches(band.name)), None)
        if header in (*axes.names, *(axes.stated or axes).names):
            raise InputError(f"{quoted(header)} is a coordinate. Give the raster another name.")
        if header is not None:
            notify(f"{quoted(header)} is taken from {band.raster.source}, not from {table.source}.")
        table = table.with_column(header or band.name, values)
    return table


def at_targets(table: Table, axes: Axes, needed: Sequence[str], data: Table) -> Table:
    """The targets, with each covariate in `needed`: their own, or else from the data's rasters."""
    bands = data.bands
    rasters = Table("", tuple(band.name for band in bands), ())
    lacking = []
    for header in dict.fromkeys(needed):
        if table.matches(header):
            continue
        if names := rasters.matches(header):
            band = bands[rasters.headers.index(names[0])]
            table = table.with_column(header, _sampled(table, axes, band))
        else:
            lacking.append(header)
    if len(lacking) == 1 and table.cells is not None and table.cells.nameless:
        values = table.columns[0]
        own = data.numbers(lacking[0]) if data.holds_numbers(lacking[0]) else values
        if values.min() > np.nanmax(own) or values.max() < np.nanmin(own):
            notify(
                f"No value of {table.source} is within the data's range of {quoted(lacking[0])}."
            )
        notify(f"Taking the values of {table.source} to be {quoted(lacking[0])}.")
        return table.with_column(lacking[0], table.columns[0])
    if lacking:
        raise InputError(
            f"The formula needs {quoted(lacking[0])} at the prediction sites, and {table.source} "
            f"has only: {table.listing()}. Add that column, or pass --raster {lacking[0]}=FILE."
        )
    return table
