"""What `fit` and `fit_map` return."""
