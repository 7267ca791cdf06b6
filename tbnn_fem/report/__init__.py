"""Checks and figures."""
