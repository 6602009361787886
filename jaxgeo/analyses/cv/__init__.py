"""Which model predicts best."""
