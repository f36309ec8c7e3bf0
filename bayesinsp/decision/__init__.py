"""The value of tests that have not been run yet."""
