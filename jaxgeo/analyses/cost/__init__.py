"""What each estimator costs."""
