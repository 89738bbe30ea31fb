"""Skew-Laplace errors and effects (Mohammadi and Kazemi).

`priors` makes the model. `gibbs` is one sweep, and `laws` its draws of each part's (σ², γ). `modes`
searches for mirror modes by pilot `run`s, which it weighs by `likelihood` or `slope_likelihood`.
`fit` assembles the `Fit`, which predicts through `distribution`.
"""
