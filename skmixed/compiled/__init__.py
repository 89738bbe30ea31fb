"""Internal: the decorators that compile loops, and the helpers that those loops share."""
