"""Saving, showing and exporting results."""
