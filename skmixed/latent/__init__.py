"""Internal: the latent Gaussian model. Arrays in, arrays out."""
