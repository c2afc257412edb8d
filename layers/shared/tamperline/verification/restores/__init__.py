"""Carrying a chain on after the database was restored."""
