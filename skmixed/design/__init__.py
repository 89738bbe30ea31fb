"""Internal: from the user's tables to the arrays that the numerical code takes."""
