"""The hierarchical model of crack growth, and its programs."""
