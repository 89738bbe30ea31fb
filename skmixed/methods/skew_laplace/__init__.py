"""Skew-Laplace errors and effects (Mohammadi and Kazemi)."""
