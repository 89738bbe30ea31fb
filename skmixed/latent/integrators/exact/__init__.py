"""The Gaussian likelihood, which needs no approximation.

`profile` has it with σ² at its best, `serial` with σ² as a parameter, and `maximum` finds the peak.
"""
