"""What the skew-Laplace and quantile samplers share: both are mixtures of normals.

Given the mixing variables, `block` draws the coefficients, under their `prior`, and the intercepts.
`slopes` reduces a model with slopes to that step, and `slope_covariance` draws their covariance.
`moments` keeps the sums that predictions need.
"""
