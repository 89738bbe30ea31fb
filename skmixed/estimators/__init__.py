"""Internal: one estimator a file, and the base classes that they share."""
