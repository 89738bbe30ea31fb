"""Internal: what the data show to be wrong with a model, one misfit to a file."""
