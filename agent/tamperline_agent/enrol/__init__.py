"""`tamperline enrol`: a host gets a key of its own."""
