"""What can be wrong with a map, or with the field fitted to it."""
