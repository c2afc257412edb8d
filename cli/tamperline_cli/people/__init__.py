"""People, their names and their roles."""
