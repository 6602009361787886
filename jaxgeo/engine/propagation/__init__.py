"""Expectation propagation under quadrature: the loops over nodes and splits."""
