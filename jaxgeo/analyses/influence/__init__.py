"""Which sites matter."""
