"""Where a field changes fastest."""
