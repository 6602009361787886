"""Samplers, optimisers and convergence checks."""
