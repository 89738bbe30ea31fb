"""Internal: the record of a fit, and the tables, tests and reports made from it."""
