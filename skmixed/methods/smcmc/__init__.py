"""Structured MCMC for the Gaussian model (Farokhi and Golalizadeh).

`intercept/` has the samplers of one random intercept, and `structured/` that of any other terms.
Enter either at its `sample`. Both return `draws`, from which `fit` assembles the `Fit`.
"""
