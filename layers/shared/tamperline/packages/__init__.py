"""What hosts have, what signed packages hold, and what those explain."""
