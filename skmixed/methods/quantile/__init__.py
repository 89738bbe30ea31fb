"""Quantile regression with an elastic net on the effects (Aghamohammadi and Mohammadi)."""
