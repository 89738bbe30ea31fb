"""The pairwise `likelihood`: its `pairs`, a `series` that speeds it, and `godambe` errors."""
