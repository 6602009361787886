"""Expectation propagation for a response that is not normal, over a latent Gaussian field."""
