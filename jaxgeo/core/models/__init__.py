"""Likelihoods, priors and held-out predictives."""
