"""The chapter on a fleet programme, and its pictures."""
