"""A correlation that jaxgeo lacks."""

from jaxgeo.core.spatial.correlation import FAMILIES

FAMILIES["rational"] = lambda u: (1 + u**2) ** -2
