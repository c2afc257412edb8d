"""What is kept of a chain outside the database, and comparing the chain with it."""
