"""Plots of results, one module a command."""
