"""One model, fitted to all the data."""
