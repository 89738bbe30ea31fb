"""Internal: the spatial model's covariance, algorithms and kriging. Arrays in, arrays out."""
