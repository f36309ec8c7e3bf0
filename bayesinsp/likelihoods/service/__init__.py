"""Inspection records from service, and their probability under a law."""
