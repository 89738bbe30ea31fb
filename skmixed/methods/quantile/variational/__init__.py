"""A normal approximation to the quantile model's posterior, in place of its chains."""
