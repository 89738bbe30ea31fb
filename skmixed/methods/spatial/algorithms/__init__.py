"""One algorithm a file (Hosseini and Karimi). Each `fit` takes a problem and a start."""
