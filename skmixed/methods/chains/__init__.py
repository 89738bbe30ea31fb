"""The one runner of chains, and what the samplers share.

A sampler gives `runner` a `Chain`, and gets seeds, warm-up, workers and `thinning` from it.
Compiled sweeps use `variates` and `densities`. `variances` names the draws for the posterior.
"""
