"""Prediction at new sites."""
