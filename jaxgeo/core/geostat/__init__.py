"""Variograms, likelihood fits and kriging."""
