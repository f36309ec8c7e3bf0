"""The chapter on a maintenance plan, and its pictures."""
