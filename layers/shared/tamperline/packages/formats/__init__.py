"""File lists, inventories, manifests and verdicts. The agent and the command share these with the service."""
