"""Checking a chain's own entries: links, seals and side data."""
