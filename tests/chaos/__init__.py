"""The local stack under load and faults, and afterwards a check of all that it promised."""
