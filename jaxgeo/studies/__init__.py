"""Simulation studies described by a config file."""
