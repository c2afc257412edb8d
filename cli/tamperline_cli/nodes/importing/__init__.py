"""`tamperline nodes import`: many nodes from a list."""
