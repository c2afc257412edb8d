"""Destinations, and telling them what matters."""
