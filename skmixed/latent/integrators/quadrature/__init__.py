"""Adaptive quadrature over the effects of one grouping factor."""
