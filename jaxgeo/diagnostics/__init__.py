"""Outliers and influence."""
