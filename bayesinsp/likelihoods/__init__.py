"""The likelihoods of readings, trials and service histories, in NumPy."""
