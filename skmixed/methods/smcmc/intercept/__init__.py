"""Five samplers of one posterior: the Gaussian random intercept (Farokhi and Golalizadeh).

`sample` runs one under the prior in `model`. `collapsed` is the default. The paper's are `gibbs`,
`smcmc`, `smcmc1` and `smcmc2`, which share `alternating`. `effects` follows from their draws.
"""
