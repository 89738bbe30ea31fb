"""Structured MCMC for a Gaussian model with any terms: slopes, nested and crossed factors."""
