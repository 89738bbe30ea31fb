"""The data become `pseudo_observations`, which `kriging` carries to a `predictive` point."""
