"""Storing what hosts have, and acting on the verdicts."""
