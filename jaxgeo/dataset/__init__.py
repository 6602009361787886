"""From a file or a table to checked arrays."""
