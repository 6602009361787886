"""One reader for each form that a table arrives in."""
