"""Internal: one folder for each paper, and what their samplers share."""
