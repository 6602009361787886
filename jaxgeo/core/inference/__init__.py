"""Chains, and the checks on them."""
