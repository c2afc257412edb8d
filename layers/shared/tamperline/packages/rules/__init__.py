"""What signed packages explain. Pure, so that verification can judge again."""
