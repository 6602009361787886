"""Distances and correlation functions."""
