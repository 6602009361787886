"""The empirical variogram and its fits."""
