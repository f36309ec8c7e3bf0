"""The models that can be fitted: a law, its priors, and the data that it takes."""
