"""Structured MCMC for the Gaussian model (Farokhi and Golalizadeh)."""
