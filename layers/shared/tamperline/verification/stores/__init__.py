"""What is kept of a chain outside the database, where the owner of the database cannot change it."""
