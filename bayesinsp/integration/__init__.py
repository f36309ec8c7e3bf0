"""The recursion that every number about a crack comes from, its node rules, and its error."""
