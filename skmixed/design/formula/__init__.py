"""Formulas as lme4 reads them: text, syntax tree, terms, variables, columns."""
