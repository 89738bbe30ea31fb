"""Five samplers of one posterior: the Gaussian random intercept (Farokhi and Golalizadeh)."""
