"""What operators ask about packages: of one host, of a rollout, and of the fleet."""
