"""Events that commit with their cause, and their way to the bus."""
