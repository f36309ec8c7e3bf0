"""Updating a posterior with findings from service."""
