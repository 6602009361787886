"""Weights, scores and the estimators built from them."""
