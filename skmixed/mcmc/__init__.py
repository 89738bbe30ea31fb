"""Internal: the chain runner and the samplers. Arrays in, arrays out."""
