"""Structured MCMC for a Gaussian model with any terms: slopes, nested and crossed factors.

`sample` sorts the terms into nests (`layout`), fits the proposals (`tuning`) and runs the `chain`.
A sweep moves each nest's `covariance` with its effects integrated out (`nest`), and adds to the
`moments` that predictions need.
"""
