"""Samplers for errors and effects that are scale mixtures of normals."""
