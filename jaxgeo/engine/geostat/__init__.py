"""Likelihood fits and kriging, a chunk at a time."""
