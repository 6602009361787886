"""Which sites are suspect."""
