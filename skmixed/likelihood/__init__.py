"""Internal: families, quadrature and marginal likelihoods. Arrays in, arrays out."""
