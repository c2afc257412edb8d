"""The domain layer that every function shares. Internal: only the HTTP API and the command are public."""
