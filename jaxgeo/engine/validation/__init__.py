"""Weights, scores, estimators, standard errors and model comparison."""
