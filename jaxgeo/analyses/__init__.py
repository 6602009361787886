"""A table and a formula in, a result out."""
