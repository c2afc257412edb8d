"""Violations and audit entries in the Open Cybersecurity Schema Framework."""
