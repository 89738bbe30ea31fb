"""Internal: the latent Gaussian model. Arrays in, arrays out.

Start at `model`. Its `observations` and `components` give the equations that the `solver` factors.
One of the `integrators` makes a likelihood of them, which the `optimizer` climbs to a `maximum`.
"""
