"""Offboarding a person: `plan` finds out what there is to do, `run` does it, and `report` tells of both."""
