"""Plots of results, one module a command. `jaxgeo.plots` gives them their public names."""
