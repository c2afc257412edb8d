"""A Domain's policy: what its hosts must watch."""
