"""Sending a message, and recording what came of it."""
