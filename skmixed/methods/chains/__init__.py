"""The one runner of chains, and the draws and densities that samplers share."""
