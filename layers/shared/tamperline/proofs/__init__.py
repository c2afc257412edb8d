"""The proof of one violation: making it, and checking it offline."""
