"""Devices, batching, precision, progress and errors."""
