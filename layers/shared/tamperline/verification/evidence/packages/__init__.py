"""Checking inventories, manifests and verdicts. `check` states the rules."""
