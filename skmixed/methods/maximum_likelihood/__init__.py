"""`MixedGLM`: the latent model at its maximum.

`solving` chooses the integrator, `estimates` makes the summary's rows, and `fit` the rest.
"""
