"""From a quantile model's held-out residuals to centile curves that hold at each x."""
