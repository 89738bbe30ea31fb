"""Marginal means and their contrasts, as in emmeans (Searle, Speed and Milliken 1980).

Start at `tables.py`. `axes.py` reads the request as a grid of values, and `grid.py` averages the
model's columns over it. `scales.py` makes estimates of those rows, and `uncertainty.py` gives them
intervals and tests, for which `tukey.py` has the studentised range.
"""
