"""Model formulas, read without running any code."""
