"""Simulation studies: a config's grid of cells, run resumably and gathered into tables."""
