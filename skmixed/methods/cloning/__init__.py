"""Data cloning (Eshaghi, Baghishani and Eghbal), on the likelihood of `latent`'s quadrature.

Start at `steps`. It finds the `peak`, and goes through the `schedule` of clones with the `marginal`
or the `latent` sampler, which share one `proposal`. `expansion` and `correction` stand in for a
costly likelihood, and `fit` assembles the result.
"""
