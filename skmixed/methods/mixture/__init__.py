"""What the skew-Laplace and quantile samplers share: both are mixtures of normals."""
