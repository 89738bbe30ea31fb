"""The ways to integrate the effects out of the likelihood."""
