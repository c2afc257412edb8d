"""A message as each type of destination takes it."""
