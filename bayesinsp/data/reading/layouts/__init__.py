"""The ways in which each kind of data is laid out in a table."""
