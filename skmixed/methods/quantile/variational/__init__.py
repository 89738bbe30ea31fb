"""A normal approximation to the quantile model's posterior, in place of its chains.

`approximation` alternates the rows' `sites`, the prior of the `effects`, and their joint `normal`.
`left_out` refits small groups without each row, for the calibration.
"""
