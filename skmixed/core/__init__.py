"""Internal: the lowest layer, which every other one may import."""
