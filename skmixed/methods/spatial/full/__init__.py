"""The likelihood of all sites at once, by two approximations.

Laplace's is `dense`. Expectation `propagation` alternates between matching `moments` and a
`gaussian` model, on a large map in `blocks`, a `batch` at a time; it gives an `expansion`. The
default's standard errors (`averaging`, `overlap`) and the search for a missing `nugget` rest on it.
"""
