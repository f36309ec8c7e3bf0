"""The shape of the likelihood of an S-N curve."""
