"""The equations of the effects, for any number of terms, by one sparse factorisation."""
