"""The likelihood of a model with any number of random terms, from one sparse factorisation."""
